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
from aeajax.selection.storage.fingerprints import fingerprints, first_fingerprint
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


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    code = (
        "from tests.selection.test_designs import *; print(fingerprints([[f(3), {'a', 'b'}] for f in KINDS.values()]))"
    )
    ours = fingerprints([[f(3), {"b", "a"}] for f in KINDS.values()])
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
    assert (stale.designs, stale.result().best) == ((0.0, 1.0, 3.0), 3.0)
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


# Each defines two designs, and has one place to edit.
SOURCES = {
    "class attribute": "class A: size = {}\nclass B: size = 5\ndesigns = [A(), B()]",
    "inherited attribute": "class P: _size = {}\nclass A(P): pass\ndesigns = [A, 0]",
    "method": "class A:\n  def size(self): return {}\ndesigns = [A(), 0]",
    "property": "class A:\n  @property\n  def size(self): return {}\ndesigns = [A(), 0]",
    "static method": "class A:\n  @staticmethod\n  def size(): return {}\ndesigns = [A(), 0]",
    "dataclass": "@dataclasses.dataclass\nclass A:\n  x: int\n  def size(self): return {}\ndesigns = [A(1), A(2)]",
    "enum": "class A(enum.Enum):\n  X = 1\n  Y = 2\n  def size(self): return {}\ndesigns = list(A)",
    "global in nested code": "T = {}\ndef a(q): return sum(x + T for x in q)\ndesigns = [a, 0]",
    "global of a method": "T = [{}]\nL = threading.Lock()\nclass A:\n  def f(self): return L, T\ndesigns = [A(), 0]",
    "helper": "def b(n): return a(n - 1) if n else {}\ndef a(n): return b(n)\ndesigns = [a, 0]",
    "global object": "C = types.SimpleNamespace(size={})\ndesigns = [lambda: C.size, 0]",
    "module": "m = types.ModuleType('mine')\nm.size = {}\ndesigns = [lambda: m.size, 0]",
    "cached function": "@functools.cache\ndef a(): return {}\ndesigns = [a, 0]",
    "cached helper": "@functools.cache\ndef b(): return {}\ndesigns = [lambda: b(), 0]",
    "function attribute": "def a(): return a.size\na.size = {}\ndesigns = [a, 0]",
    "namedtuple": "A = collections.namedtuple('A', 'x y' if {} == 2 else 'y x')\ndesigns = [A(1, 2), A(3, 4)]",
    "record array": "designs = [np.ones(1, [(n, float) for n in ('xy' if {} == 2 else 'yx')]), 0]",
    "dict subclass": "class A(dict): size = {}\ndesigns = [A(x=1), A(x=2)]",
}


def defined(kind, value):
    scope = {"__name__": "__main__", "np": np}
    exec("import collections, dataclasses, enum, functools, threading, types\n" + SOURCES[kind].format(value), scope)
    return scope["designs"]


@pytest.mark.parametrize("kind", SOURCES)
def test_an_edit_to_what_a_design_reaches_is_refused(tmp_path, kind):
    Study(defined(kind, 2), 20, tmp_path / "run.db").add(0, 1.0, by_index=True)
    assert Study(defined(kind, 2), 20, tmp_path / "run.db").result().counts[0] == 1
    with pytest.raises(InputError, match="number 0"):
        Study(defined(kind, 20), 20, tmp_path / "run.db")


def test_what_a_design_does_not_read_may_change(tmp_path):
    source = "class A(enum.Enum):\n  X = 1\n  Y = 2\n{}  def f(self): return self.result\nresult = {}"
    for more, result in (("", 1), ("  Z = 3\n", 2)):
        exec("import enum\n" + source.format(more, result), scope := {"__name__": "__main__"})
        assert Study(scope["A"], 20, tmp_path / "run.db").budget == 20


@pytest.mark.parametrize("kind", ["method", "global in nested code", "namedtuple"])
def test_a_file_keeps_the_fingerprints_that_it_was_written_with(tmp_path, monkeypatch, kind):
    with monkeypatch.context() as patch:
        patch.setattr(
            "aeajax.selection.storage.resuming.fingerprints", lambda designs: list(map(first_fingerprint, designs))
        )
        Study(defined(kind, 2), 20, tmp_path / "run.db").close()
    before = (tmp_path / "run.db").read_bytes()
    assert Study(defined(kind, 2), 20, tmp_path / "run.db").budget == 20
    assert (tmp_path / "run.db").read_bytes() == before


def test_adding_to_equal_designs_looks_at_each_a_few_times():
    looks = []

    class Watched:
        def __init__(self, size):
            self.size = size

        def __getstate__(self):
            looks.append(self.size)
            return self.size

    designs = list(map(Watched, range(100)))
    study = Study(designs, 500)
    for size in range(100):
        study.add(Watched(size), float(size))
    assert len(looks) <= 3 * 100
    designs[7].size = -1
    study.add(Watched(-1), 9.0)
    assert study.result().observations[7].tolist() == [7, 9]
