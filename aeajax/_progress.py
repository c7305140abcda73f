"""Progress bars, on a terminal or in Jupyter."""

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator

from aeajax._output import printable

_REDRAW_SECONDS = 0.2


def _in_jupyter() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextlib.contextmanager
def _notebook_bar(label: str, total: int) -> Iterator[Callable[..., None]]:
    """Plain HTML, which needs no widgets."""
    from IPython.display import DisplayHandle

    handle, amounts, drawn_at = DisplayHandle(), [0, total], 0.0

    def bar() -> dict[str, str]:
        count = "{:,}/{:,}".format(*amounts)
        drawing = '<progress value="{}" max="{}"></progress>'.format(*amounts)
        markup = f'<div class="tex2jax_ignore mathjax_ignore">{html.escape(label)} {drawing} {count}</div>'
        return {"text/html": markup, "text/plain": f"{label} {count}"}

    def show(*given: int) -> None:
        nonlocal drawn_at
        amounts[: len(given)] = given
        if time.monotonic() > drawn_at + _REDRAW_SECONDS:
            handle.update(bar(), raw=True)
            drawn_at = time.monotonic()

    handle.display(bar(), raw=True)
    try:
        yield show
    finally:
        handle.update(bar(), raw=True)


@contextlib.contextmanager
def _terminal_bar(label: str, total: int) -> Iterator[Callable[..., None]]:
    from rich import console, progress

    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    counters = progress.MofNCompleteColumn(), progress.TimeRemainingColumn(elapsed_when_finished=True)
    with progress.Progress(*columns, *counters, console=console.Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)


def progress_bar(label: str, total: int, show: bool | None) -> contextlib.AbstractContextManager[Callable[..., None]]:
    """Yields a function that takes the amount done, and any new total. `show=None` draws only if it is seen."""
    if not (_in_jupyter() or sys.stderr.isatty() if show is None else show):
        return contextlib.nullcontext(lambda *amounts: None)
    return (_notebook_bar if _in_jupyter() else _terminal_bar)(printable(label), total)
