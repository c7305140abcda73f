"""Random experiments in every layout: the answer is pandas' or a refusal, and with explicit options, pandas'."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aeajax import InputError
from tests.tables.support import found_in

PARAMETERS = {
    "servers": [1, 2, 3],
    "buffer": [5, 10, 40],
    "rule": ["fifo", "shortest first", "007"],
    "rate": [0.5, 1.25, 2.0],
    "preempt": [True, False],
    "scenario": ["base", "peak", "größer"],
}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def experiment(rng):
    """A row for each run; the parameters; the value's name."""
    parameters = rng.choice(list(PARAMETERS), rng.integers(1, 5), replace=False).tolist()
    grid = list(itertools.product(*(PARAMETERS[name][: rng.integers(2, 4)] for name in parameters)))
    runs, ragged, value = rng.integers(3, 9), pick(rng, 0, 3), pick(rng, "value", "cost", "lost")
    draw = pick(rng, rng.normal, lambda m: rng.normal(m).__round__(1), rng.poisson)
    rows = [
        (*design, rep, draw(mean))
        for design, mean in zip(grid, rng.uniform(2, 20, len(grid)), strict=True)
        for rep in range(1, runs + 1 + rng.integers(ragged + 1))
    ]
    frame = pd.DataFrame(rows, columns=[*parameters, "rep", value])
    frame = pick(rng, frame, frame.sort_values("rep", kind="stable"), frame.sample(frac=1, random_state=rng))
    if rng.random() < 0.3:
        frame.loc[(frame["rep"] > 2) & (rng.random(len(frame)) < 0.2), value] = np.nan
    return frame.reset_index(drop=True), parameters, value


def write(frame, path, rng, index=None):
    style = pick(
        rng, {}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}, {"na_rep": "NA", "quoting": 2}
    )
    frame.to_csv(path, index=pick(rng, False, True) if index is None else index, **style)
    return path


def long(frame, parameters, value, folder, rng, tool):
    options = {"design_column": parameters, "value_column": value}
    frame = frame.assign(id=range(len(frame)))
    extras = {"wait": rng.normal(size=len(frame)), "dropped": rng.poisson(2, len(frame)), "width": 12}
    extras = {name: values for name, values in extras.items() if rng.random() < 0.3}
    frame, step, run = frame.assign(**extras), [], pick(rng, ["rep"], ["rep"], ["seed"], ["run"], [])
    frame = frame.assign(seed=frame["rep"] * 7919 % 1009, run=frame["id"] + 1)
    if rng.random() < 0.4:
        step, run, options["per_run"] = [pick(rng, "step", "time", "day")], run or ["rep"], pick(rng, "last", "mean")
        shifts = [-3, -1, 0] if options["per_run"] == "last" else [-3, 1, 2]
        parts = [frame.assign(**{step[0]: n, value: frame[value] + shift}) for n, shift in enumerate(shifts)]
        frame = pd.concat(parts).sort_values("id", kind="stable").reset_index(drop=True)
    if tool == "plain":
        columns = (
            pick(rng, [*parameters, *run], [*run, *parameters]) + step + pick(rng, [value, *extras], [*extras, value])
        )
        return [write(frame[columns], folder / "runs.csv", rng)], options
    steps = frame[step[0]] if step else 30
    if tool == "mesa":
        front = pd.DataFrame({"RunId": frame["id"], "iteration": frame["rep"] - 1, "Step": steps})
        return [write(front.join(frame[[*parameters, *extras, value]]), folder / "runs.csv", rng)], options
    table = frame.assign(**{"[run number]": frame["run"], "[step]": steps})[
        ["[run number]", *parameters, "[step]", *extras, value]
    ]
    head = '"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"\n'
    head += '"m.nlogo"\n"e"\n"01/15/2025"\n"min-pxcor","max-pxcor"\n"-8","8"\n'
    (folder / "runs.csv").write_text(head + table.to_csv(index=False, quoting=1), encoding="utf-8")
    return [folder / "runs.csv"], options


def wide(frame, parameters, value, folder, rng):
    names = "plan " + frame.groupby(parameters).ngroup().astype(str)
    table = frame.assign(name=names).pivot(index="rep", columns="name", values=value)
    return [write(table, folder / "runs.csv", rng)], {"layout": "wide"}


def rows(frame, parameters, value, folder, rng):
    table = frame.pivot(index=parameters, columns="rep", values=value).add_prefix(pick(rng, "Rep ", "run_", "r"))
    return [write(table, folder / "runs.csv", rng, index=True)], {"design_column": parameters}


def summary(frame, parameters, value, folder, rng):
    table = frame.groupby(parameters)[value].agg(["count", "mean", pick(rng, "std", "sem", "var")])
    return [write(table, folder / "runs.csv", rng, index=True)], {"design_column": parameters}


def files(frame, parameters, value, folder, rng):
    columns = pick(rng, ["rep", value], [*parameters, "rep", value], [*parameters, value])
    paths = [folder / f"part {n}.csv" for n in range(frame.groupby(parameters).ngroups)]
    for path, (_, part) in zip(paths, frame.groupby(parameters), strict=True):
        part[columns].to_csv(path, index=False)
    return paths, {"value_column": value, "design_column": [name for name in parameters if name in columns]}


LAYOUTS = {f.__name__: f for f in (wide, rows, summary, files)}
LAYOUTS |= {tool: lambda *arguments, tool=tool: long(*arguments, tool) for tool in ("plain", "mesa", "netlogo")}


def figures(found):
    if found.summaries is not None:
        counts, means, squares = found.summaries
        return np.transpose([means, counts, squares / counts])
    return [(values.mean(), len(values), values.var()) for values in found.series]


def check(layout, seed, folder):
    """Whether the table was read without options."""
    rng = np.random.default_rng([seed, len(layout)])
    frame, parameters, value = experiment(rng)
    expected = frame.groupby(parameters)[value].agg(["mean", "count", lambda values: values.var(ddof=0)]).to_numpy()
    paths, options = LAYOUTS[layout](frame, parameters, value, folder, rng)

    def agrees(**options):
        assert_allclose(
            *(sorted(np.round(x, 7).tolist()) for x in (figures(found_in(*paths, **options)), expected)),
            atol=1e-6,
            err_msg=f"seed {seed}",
        )

    agrees(**options, skip_missing=True)
    try:
        agrees()
    except InputError:
        return False
    return True


@pytest.mark.parametrize("seeds", [range(25), range(25, 300)], ids=["few", "many"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.slow
def test_the_answer_is_that_of_pandas_or_a_refusal(tmp_path, layout, seeds):
    assert np.mean([check(layout, seed, tmp_path) for seed in seeds]) > 0.1
