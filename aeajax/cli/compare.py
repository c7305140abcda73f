"""`aeajax compare`."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import aeajax
from aeajax._checks import InputError
from aeajax._output import printable
from aeajax.cli.cache import use_compilation_cache
from aeajax.cli.process import interruptible
from aeajax.cli.reporting import Bounds, save_plot


@contextlib.contextmanager
def _cluster(address: str | None, advice: str) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install aeajax with its dask extra") from None
    for handler in logging.getLogger("distributed").handlers:  # its parts log a traceback for each lost connection
        handler.setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    if not client.nthreads():
        print("The scheduler has no workers yet; waiting for them.", file=sys.stderr)
    with client:
        try:
            yield client
        except Exception as error:
            if isinstance(error, InputError) or (client.status == "running" and not isinstance(error, CancelledError)):
                raise
            raise ConnectionError(f"lost the Dask scheduler at {address}; start it again. {advice}") from None


def command(
    instance: Annotated[str, Argument(help="G1, G2, G3, G4, E1, E2 or a TOML problem file.")],
    policy: Annotated[
        list[str] | None,
        Option(
            help="A policy, with any options: aea:floor=0.01. Repeat for more. "
            "[default: aea and equal; with --tolerance, default and kn]"
        ),
    ] = None,
    budget: Annotated[
        int | None, Option(help="Runs per replication, or with costs, their total. [default: the instance's]")
    ] = None,
    replications: Annotated[
        int | None, Option(help="Replications of each policy; with --precision, a cap. [default: 10000, or 1000000]")
    ] = None,
    precision: Annotated[
        float | None, Option(help="Run until the 95% interval of PICS is within this fraction of it, such as 0.1.")
    ] = None,
    seed: Annotated[int, Option(help="The root of all random streams.")] = 0,
    out: Annotated[Path | None, Option(help="A folder for tables and the plot. Run again to resume or add.")] = None,
    delta: Annotated[float, Option(help="A selection this close to the best counts as good.")] = 0.0,
    checkpoints: Annotated[int, Option(help="Points on each curve.")] = 50,
    hide_variances: Annotated[bool, Option("--hide-variances", help="Make policies estimate variances.")] = False,
    common_random_numbers: Annotated[
        bool, Option("--common-random-numbers", help="Give all policies the same runs.")
    ] = False,
    correlation: Annotated[float | None, Option(help="Between the k-th runs of Gaussian designs.")] = None,
    shared_noise: Annotated[bool, Option("--shared-noise", help="Draw all designs' k-th runs from one key.")] = False,
    tolerance: Annotated[
        float | None, Option(help="Stop on a certificate that the leader is within this of the best.")
    ] = None,
    confidence: Annotated[float | None, Option(help="That of the certificates. [default: 0.95]")] = None,
    bounds: Bounds = None,
    hide_costs: Annotated[bool, Option("--hide-costs", help="Do not show policies the file's costs.")] = False,
    batch: Annotated[str, Option(help="The runs of one decision: 20, or 2% of the runs so far.")] = "1",
    dtype: Annotated[str, Option(help="float64 or float32.")] = "float64",
    workers: Annotated[int | None, Option(help="Tasks at once. [default: one per core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")] = None,
) -> None:
    """Compare policies by macro-replication."""
    from aeajax.replication.instances import instance_with_costs
    from aeajax.replication.priors import example_of

    use_compilation_cache()
    (name, problem, own_budget), costs = instance_with_costs(instance)
    budget = own_budget if budget is None else budget
    if budget is None:
        raise InputError(f"{instance} gives no budget; add a line such as budget = 2000, or pass --budget")
    example = example_of(problem) if callable(problem) else problem
    usual = ["default", "kn" if example.top == 1 and costs is None else "equal"] if tolerance else ["aea", "equal"]
    usual = ["default", "ocba-co", "equal"] if example.constraints else usual
    if example.means.ndim > 1:
        usual = ["default", *["successive-rejects"] * (tolerance is None and not example.constraints), "equal"]
    advice = "Finished blocks are saved: the same command resumes." if out else "With --out, a run can resume."
    with interruptible(advice), _cluster(scheduler, advice) as executor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*a few weights dominate")  # the table's notes say so
        comparison = aeajax.compare(
            problem,
            policy or usual,
            budget,
            replications,
            seed,
            precision=precision,
            checkpoints=checkpoints,
            delta=delta,
            hide_variances=hide_variances,
            common_random_numbers=common_random_numbers,
            correlation=correlation,
            shared_noise=shared_noise,
            tolerance=tolerance,
            confidence=confidence,
            bounds=bounds,
            costs=costs,
            hide_costs=hide_costs,
            batch=batch,
            dtype=dtype,
            out=out,
            name=name,
            workers=workers,
            executor=executor,
        )
    if out is None:
        print(f"{comparison}\nNothing was saved; --out DIR keeps the tables and the plot.")
        return
    comparison = aeajax.load_comparison(out, delta=delta)
    save_plot(aeajax.plots.pics_curves, comparison, out / "pics.png")
    if callable(problem):
        save_plot(aeajax.plots.opportunity_cost_curves, comparison, out / "opportunity_cost.png")
    plots = ", pics.png and opportunity_cost.png" if callable(problem) else " and pics.png"
    print(f"{comparison}\nSaved summary.csv, curves.csv{plots} in {printable(out)}")
