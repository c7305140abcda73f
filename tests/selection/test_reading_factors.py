"""Factors, as they are read from designs."""

import collections
import dataclasses
import enum

import numpy as np
import pandas as pd
import pytest

import aeajax
from aeajax.selection.design_factors import as_json, checked_factors, from_json

Rule = enum.Enum("Rule", "FIFO LIFO")
Pair = collections.namedtuple("Pair", "low high")


@dataclasses.dataclass
class Plan:
    shifts: tuple
    rule: Rule


def read(designs, factors=True):
    found = checked_factors(factors, designs, None, 1)
    assert from_json(as_json(found)) == found
    return found


@pytest.mark.parametrize(
    ("designs", "expected"),
    [
        ([3, 1.5, np.int64(2)], {"design": (3, 1.5, 2)}),
        ([(1, "a"), (2, "a"), (2, "b")], {"design[0]": (1, 2, 2), "design[1]": ("a", "a", "b")}),
        (list(np.array([[1, 5], [2, 6]])), {"design[0]": (1, 2), "design[1]": (5, 6)}),
        ([Pair(1, 2), Pair(3, 5)], {"low": (1, 3), "high": (2, 5)}),
        (
            [{"n": "10", "on": True}, {"on": True, "n": "2"}, {"n": "1e1", "on": False}],
            {"n": (10, 2, 10), "on": ("True", "True", "False")},
        ),
        (
            [Plan((1, 2), Rule.FIFO), Plan((2, 3), Rule.FIFO), Plan((1, 3), Rule.LIFO)],
            {"shifts[0]": (1, 2, 1), "shifts[1]": (2, 3, 3), "rule": ("FIFO", "FIFO", "LIFO")},
        ),
    ],
)
def test_kinds_of_design(designs, expected):
    assert {factor.name: factor.values for factor in read(designs).each} == expected


@pytest.mark.parametrize(
    ("levels", "kind", "places"),
    [
        ([2, 3, 5, 6], "number", [0, 0.25, 0.75, 1]),
        ([0.1, 1, 10, 100, 1000], "ratio", [0, 0.25, 0.5, 0.75, 1]),
        ([0, 0.01, 0.1, 1, 10], "ratio", [0, 0.25, 0.5, 0.75, 1]),
        ([1, 2, 3, 4, 1e9], "order", [0, 0.25, 0.5, 0.75, 1]),
        ([-1, 0, 3], "number", [0, 0.25, 1]),
    ],
)
def test_spacing(levels, kind, places):
    found = read(levels[::-1])
    assert found.each[0].spacing[0] == kind
    np.testing.assert_allclose(found.places[::-1, 0], places, atol=1e-12)
    np.testing.assert_array_equal(found.numbers[::-1, 0], levels)


def test_what_is_no_factor_gets_a_note():
    designs = [{"id": f"d{n}", "n": n, "cap": [1, 1, "auto"][n], "fixed": None} for n in range(3)]
    found = read(designs)
    assert [factor.name for factor in found.each] == ["n", "cap"]
    assert [sum(name in note for note in found.notes) for name in ("'id'", "'cap'", "'fixed'")] == [1, 1, 1]


def test_factors_may_be_given_beside_the_designs():
    assert read("abc", [5, 6, 8]).numbers.tolist() == [[5], [6], [8]]
    assert read("abc", pd.DataFrame({"n": [1, 2, 3], "kind": list("xyx")})).numbers.tolist() == [[1, 0], [2, 1], [3, 0]]


@pytest.mark.parametrize(
    ("designs", "options", "cause"),
    [
        (["a", "b", "c"], {}, "have no factors"),
        ([{"n": 1}, {"n": 1}], {}, "have no factors"),
        ([{"n": 1, "m": 2}, {"n": 2}], {}, "has no value of the factor 'm'"),
        ([(1, 2), (1, 3, 4)], {}, r"has no value of the factor 'design\[2\]'"),
        ([1.0, float("nan")], {}, "must be finite"),
        ([1, 10**400], {}, "must be finite"),
        ([object(), object()], {}, "cannot read the factor"),
        (range(20_001), {}, "the limit is 20,000"),
        ([(n,) * 21 for n in range(2)], {}, "the limit is 20"),
        (range(200), {"top": 101}, "the limit is 100"),
        (range(3), {"factors": [[1], [2]]}, "a row for each of the 3 designs"),
        (range(3), {"factors": "yes"}, "must hold numbers"),
        (range(2), {"factors": [1, np.inf]}, "finite"),
        (range(2), {"factors": [1, 1]}, "the same for every design"),
        (range(99), {"budget": 14}, "at least 15"),
        (range(9), {"stop_at": 0.9}, "stop_at"),
        (range(9), {"policy": "shuffled"}, "drift"),
        (range(9), {"policy": "ocba:n0=0"}, "n0 of at least 1"),
        (range(9), {"policy": "ckg", "factors": False}, "needs factors"),
        (range(99), {"policy": "ocba"}, "initial runs"),
    ],
)
def test_refusals(designs, options, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        aeajax.Study(designs, **{"budget": 100, "factors": True} | options)
