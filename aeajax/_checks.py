"""The error for bad input, the limits on size, and checks that need no JAX."""

import difflib
import math
import numbers
from collections.abc import Iterable

MAX_DESIGNS = 100_000
MAX_PAIRS = 4_000_000
MAX_OBJECTIVES = 4
MAX_BUDGET = 1_000_000_000
MAX_REPLICATIONS = 1_000_000_000
MAX_SEED = 2**64 - 1
LARGEST = 1e100  # of a run: squares and their products must not overflow


class InputError(ValueError):
    """Input that aeajax cannot use. The message names the cause."""


class Refusal(InputError):
    """An error of several lines, each of which is safe to print."""


def scalar(name: str, value: object) -> object:
    """A NumPy or JAX scalar as the Python value that it holds; anything else as it is."""
    if getattr(value, "shape", None) != ():
        return value
    try:
        return value.item()  # type: ignore[attr-defined]
    except TypeError:
        raise InputError(f"{name} is traced by a JAX transformation; it must be a known value") from None


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int in [least, most]; 1e4 counts as whole, True does not."""
    value = scalar(name, value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{name} is {value!r}; it must be a whole number")
    if value < least:
        raise InputError(f"{name} is {value:,}; it must be at least {least:,}")
    if value > most:
        raise InputError(f"{name} is {value:,}; the limit is {most:,}")
    return value


def finite_number(name: str, value: object, least: float = -math.inf) -> float:
    """Return `value` as a finite float of at least `least`."""
    value = scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}; it must be a finite number")
    if float(value) < least:
        raise InputError(f"{name} is {value!r}; it must be at least {least:g}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool, refusing text such as "false", which Python counts as true."""
    value = scalar(name, value)
    if value not in (True, False):
        raise InputError(f"{name} is {value!r}; it must be true or false")
    return bool(value)


def design_count(count: int) -> int:
    """Check the number of designs, K."""
    if count < 2:
        raise InputError(f"got {count} design(s); a selection needs at least 2 designs")
    return whole_number("the number of designs", count, 2, MAX_DESIGNS)


def checked_top(top: object, designs: int) -> int:
    """How many designs to select."""
    try:
        count = whole_number("top", top, 1, designs - 1)
    except InputError:
        raise InputError(
            f"top is {top!r:.40}; with {designs:,} designs it must be a whole number from 1 to {designs - 1:,}"
        ) from None
    if count * designs > MAX_PAIRS:
        raise InputError(f"top is {count:,}; with {designs:,} designs that is over {MAX_PAIRS:,} pairs, so lower it")
    return count


def check_front(designs: int, top: object) -> None:
    """Refuse a front of too many designs, as any pair of them may matter, or one with a `top`."""
    whole_number("for a front, the number of designs", designs, 2, math.isqrt(MAX_PAIRS))
    if scalar("top", top) != 1:
        raise InputError("a front has as many designs as no other beats; leave out top")


def directions(minimize: object, objectives: int) -> tuple[bool, ...]:
    """Whether each objective is minimised, from one flag or from a list of them."""
    listed = minimize.tolist() if getattr(minimize, "ndim", 0) else minimize  # type: ignore[attr-defined]
    if len(each := listed if isinstance(listed, list | tuple) else [listed] * objectives) != objectives:
        raise InputError(
            f"minimize is {minimize!r:.80}; give true or false"
            + f", or {objectives} of them in a list" * (objectives > 1)
        )
    return tuple(flag("minimize", own) for own in each)


def least_budget(n0: int, top: int) -> int:
    """The fewest runs for a policy that starts with none: to look around, and for n0 of each design that it selects."""
    return max(n0 * top + 2 * n0, 2 * top + 6) if n0 else top


def sufficient_budget(budget: object, designs: int, n0: int, top: int | None = None, other_remedy: str = "") -> int:
    """Check that the budget covers the first n0 runs of every design; or given `top`, that it is the `least_budget`."""
    runs = whole_number("budget", budget, 1, MAX_BUDGET)
    if top is not None and runs < least_budget(n0, top):
        raise InputError(f"budget is {runs}; even with factors, it must be at least {least_budget(n0, top)}")
    if top is None and runs < designs * n0:
        raise InputError(
            f"budget is {runs}, below the {designs * n0} initial runs ({designs} designs "
            f"x n0 = {n0}); raise the budget or lower n0{other_remedy}"
        )
    return runs


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {choices[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices.values())}")
