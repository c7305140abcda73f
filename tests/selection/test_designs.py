"""How a study file recognises its designs, and takes new ones."""

import functools
import shutil
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from aeajax import Gaussian, InputError, Study, select
from aeajax.selection.designs import fingerprint
from tests.selection.simulators import normal
from tests.support import FIXTURES, run_python


class Plant:
    def __init__(self, cost):
        self.cost, self.itself = cost, self


class Slotted:
    __slots__ = ("cost",)

    def __init__(self, cost):
        self.cost = cost


def long_array(cost):
    return np.r_[np.zeros(2000), cost, np.zeros(2000)]


KINDS = {
    "object": Plant,
    "slots": Slotted,
    "closure": lambda cost: lambda: cost,
    "default": lambda cost: lambda c=cost: c,
    "code": lambda cost: eval(f"lambda x: x + {cost}"),
    "partial": lambda cost: functools.partial(max, Plant(cost)),
    "method": lambda cost: Plant(cost).__init__,
    "array in an object": lambda cost: Plant(long_array(cost)),
    "frame": lambda cost: pd.DataFrame({"cost": long_array(cost)}),
    "distribution": stats.norm,
}


@pytest.mark.parametrize("kind", KINDS)
def test_designs_are_recognised_by_content(tmp_path, kind):
    def opened(*costs):
        return Study(map(KINDS[kind], costs), 30, tmp_path / "run.db")

    opened(1, 5, 9).add(KINDS[kind](5), 2.0)
    assert_array_equal(opened(1, 5, 9).result().counts, [0, 1, 0])
    with pytest.raises(InputError, match="a study with designs ="):
        opened(9, 5, 7)


def test_fingerprints_are_the_same_in_another_process():
    code = (
        "from tests.selection.test_designs import *; print([fingerprint([f(3), {'a', 'b'}]) for f in KINDS.values()])"
    )
    ours = [fingerprint([f(3), {"b", "a"}]) for f in KINDS.values()]
    assert None not in ours
    assert run_python("-c", code, cwd=FIXTURES.parent.parent).stdout.strip() == str(ours)


@pytest.mark.parametrize("make", [object, lambda: Plant(threading.Lock())])
def test_what_cannot_be_recognised_needs_names(tmp_path, make):
    path = tmp_path / "run.db"
    with pytest.raises(InputError, match="names="):
        Study([make(), make()], 20, path)
    assert not path.exists()
    Study([make(), make()], 20, path, names=["old", "<new>"]).add("<new>", [1.0, 2.0])
    result = Study([make(), make()], 20, path, names=["old", "<new>"]).result()
    assert "Best design: <new>" in repr(result)
    assert "<td>&lt;new&gt;</td>" in result._repr_html_()
    assert "<new>" not in result._repr_html_()
    with pytest.raises(InputError, match="number 0 is 'old', not '<new>'"):
        Study([make(), make()], 20, path, names=["<new>", "old"])


@pytest.mark.parametrize("names", [["a"], ["a", "a"], "ab", [1, 2]])
def test_bad_names_are_refused(names):
    with pytest.raises(InputError, match="2 different texts"):
        Study([0, 1], 20, names=names)


@pytest.mark.parametrize("options", [{}, {"common_random_numbers": True}, {"tolerance": 0.5}])
def test_designs_join_a_saved_study(tmp_path, options):
    before = select(
        lambda m, rng: normal(m, rng) * rng.uniform(1, 1 + m / 9), [0.0, 1.0], 40, path=tmp_path / "run.db", **options
    )
    stale = Study([0.0, 1.0], 40, tmp_path / "run.db", **options)
    after = select(normal, [0.0, 1.0, 3.0], 100, path=tmp_path / "run.db", **options)
    assert after.best == 3.0
    for old, new in zip(before.observations, after.observations, strict=False):
        assert_array_equal(new[: len(old)], old)
    with pytest.raises(InputError, match="designs have been added"):
        stale.ask()
    with pytest.raises(InputError, match="more than these"):
        Study([0.0, 1.0], 100, tmp_path / "run.db", **options)


def test_new_designs_need_budget_and_keep_known_variances(tmp_path):
    path = tmp_path / "run.db"
    select(normal, [0.0, 1.0], 20, path=path, family=Gaussian([1.0, 2.0]))
    with pytest.raises(InputError, match="raise the budget to at least 25"):
        Study([0.0, 1.0, 2.0], 22, path, family=Gaussian([1.0, 2.0, 3.0]))
    with pytest.raises(InputError, match="variance = 2"):
        Study([0.0, 1.0, 2.0], 40, path, family=Gaussian(1.0))
    assert select(normal, [0.0, 1.0, 2.0], 40, path=path, family=Gaussian([1.0, 2.0, 3.0])).counts.sum() == 40


def test_designs_join_a_file_of_format_1(tmp_path):
    path = shutil.copy(FIXTURES / "study-format-1.db", tmp_path)
    for _ in range(2):
        assert select(normal, [0.0, 0.3, 0.5, 9.0], 50, path=path).best == 9.0


def test_a_frame_of_designs_gets_a_warning():
    with pytest.warns(UserWarning, match=r'to_dict\("records"\)'):
        assert Study(pd.DataFrame({"a": [1, 2], "b": [3, 4]}), 20).designs == ("a", "b")
