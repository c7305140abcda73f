"""The `aeajax` command. JAX is imported only once a command runs."""

import atexit
import gc
import sys
from typing import Annotated

import typer

import aeajax
from aeajax._checks import InputError, Refusal
from aeajax._output import printable
from aeajax.cli import allocate, compare, next, run, show

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("compare")(compare.command)
app.command("allocate")(allocate.command)
app.command("next")(next.command)
app.command("run")(run.command)
app.command("show")(show.command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"aeajax {aeajax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Ranking and selection: find the best of K noisy designs on a fixed budget of runs."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends it with one message and status 2."""
    # Imports and large tables make many lasting objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="aeajax", obj=sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        print(f"error: {error if isinstance(error, Refusal) else printable(error)}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        sys.exit(1)
