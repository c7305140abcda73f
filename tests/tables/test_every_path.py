"""Whatever is answered to the questions, they end in an answer, or in a cause that the user can act on."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

from aeajax import InputError
from aeajax.cli.asking import OnTheCommandLine
from aeajax.tables.options import Options, added
from aeajax.tables.reading import read
from tests.support import FIXTURES
from tests.tables.test_random_experiments import LAYOUTS, experiment, pick

COMMAND = OnTheCommandLine(["next"])
# The ends that are no answer. Each says what is wrong with the table, or with an answer in the words of its question.
REMEDIES = (
    r"; (correct|fill|add|give|run|export|remove|name|keep|convert|if so|use|save|quote)\b|"
    r"[.] (Add|Export|Join|A chart)|"
    r"needs (a|at least)|fill in the|give that column|the answers leave no column|pairs need"
)


def benchmark(rng):
    """Models on cases, with some of: repeats, seeds of their own, steps, positions, flags and several outputs."""
    case, repeat = pick(rng, "question", "task", "launch", "plot"), pick(rng, "repeat", "iteration", "seed", "try")
    axes = {"model": ["ant", "bee", "cat"], case: pick(rng, [1, 2, 3, 4], ["oak", "elm", "ash", "fir"])}
    axes |= {repeat: range(1, pick(rng, 2, 4))} | pick(rng, {}, {}, {"step": [0, 1, 2]}, {"name": ["wait", "lost"]})
    frame = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    if repeat == "seed" and rng.random() < 0.5:
        frame["seed"] += 100 * frame.groupby("model").ngroup()
    extras = {"row": rng.permutation(len(frame)), "ok": rng.random(len(frame)) < 0.5, "secs": rng.random(len(frame))}
    frame = frame.assign(**{name: cells for name, cells in extras.items() if rng.random() < 0.25})
    frame[value := pick(rng, "score", "value")] = rng.normal(size=len(frame)).round(4)
    if rng.random() < 0.2:
        frame.loc[rng.random(len(frame)) < 0.1, value] = np.nan
    if rng.random() < 0.2:
        return frame.pivot(index=list(axes)[1:], columns="model", values=value).reset_index()
    return frame[pick(rng, list(frame), [*list(frame)[1:-1], "model", value])]


def tables(seed, folder):
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        return pick(rng, *LAYOUTS.values())(*experiment(rng), folder, rng)[0]
    frame = benchmark(rng)
    parts = [part for _, part in frame.groupby(frame.columns[0])] if rng.random() < 0.2 else [frame]
    paths = [folder / f"part {letter}.csv" for letter in "abcd"[: len(parts)]]
    for path, part in zip(paths, parts, strict=True):
        part.to_csv(path, index=False)
    return paths


def walk(paths, rng):
    """Answer at random. Returns what was found, or None."""
    trail = []

    def ask(doubt, question):
        picks = rng.permutation(len(question.choices))[: 1 + (question.several and rng.random() < 0.3)]
        choices = [question.choices[number] for number in picks]
        trail.append((question.text, [choice.label for choice in choices]))
        assert len(trail) < 40, trail
        return [
            c._replace(options={"missing_as": [c.options["missing_as"][0].replace("<VALUE>", "0")]})
            if c.needs_number
            else c
            for c in choices
        ]

    refusal = None
    try:
        found, options = read(paths, Options(), lambda *_: None, COMMAND, ask)
    except InputError as error:
        refusal = str(error)
    if refusal is not None:
        cause, _, answers = refusal.partition("\nYour answers were the same as:")
        assert not set(re.findall(r"--[a-z-]+", cause)) & set(answers.split()), (cause, trail)
        assert re.search(REMEDIES, cause), (cause, trail)
        return None
    again = read(paths, Options().extended(added(Options(), options)), lambda *_: None, COMMAND)[0]
    assert (again.names, list(map(list, again.series))) == (found.names, list(map(list, found.series))), trail
    return found


@pytest.mark.parametrize(
    "seeds", [range(24), pytest.param(range(24, 200), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_over_generated_tables(tmp_path, seeds):
    ends = []
    for seed in seeds:
        paths, rng = tables(seed, tmp_path), np.random.default_rng(seed)
        ends += [walk(paths, rng) is not None for _ in range(8)]
    assert 0.4 < np.mean(ends) < 1


def test_over_the_unclear_tables():
    rng, answered = np.random.default_rng(0), 0
    for path in sorted((FIXTURES / "unclear-tables").iterdir()):
        answered += sum(walk(sorted(path.iterdir()) if path.is_dir() else [path], rng) is not None for _ in range(12))
    assert answered > 100
