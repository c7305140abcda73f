"""What a report says is likely. None of it is proved."""

import numpy as np

from aeajax.selection.results import modelled
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import breaches, chance, listed, name_of

CLEAR = 0.9  # a probability from which readers take an answer for settled
POSSIBLE = 0.05


def opening(selection: Findings) -> str:
    """How the line on what is likely begins."""
    by_model = selection._assessment.by_model
    return f"Likely ({'this rests on the model, and is no proof' if by_model else 'an estimate, not a proof'}): "


def answer_chance(selection: Findings) -> float:
    """The probability that the least sure of the chosen designs belongs; or with none, that no design does."""
    chances, chosen = selection.probability_best, selection.chosen_indices
    return float(chances[chosen].min() if chosen else max(1 - chances.sum(), 0) + 0 * chances.sum())


def is_unclear(selection: Findings) -> bool:
    """Whether the answer is no more than a guess."""
    if selection.certified:
        return False
    rules_out_none = selection._assessment.proof.contenders.all()
    return selection._assessment.is_void or not answer_chance(selection) >= (CLEAR if rules_out_none else 0.5)


def likeliest_other(selection: Findings) -> int | None:
    """The design that was not chosen and is likeliest to belong, if it is likelier than the answer."""
    chances = np.nan_to_num(selection.probability_best)
    chances[selection.chosen_indices] = -1
    return int(chances.argmax()) if chances.max() > answer_chance(selection) else None


def _near_misses(selection: Findings) -> list[str]:
    if (best := selection.best_index) is None or not selection.constraints:
        return []
    is_better, chances = selection.differences * (-1 if selection.minimize else 1) > 0, selection.probability_feasible
    may_meet = is_better & (~selection.feasible | selection._assessment.by_model) & (chances >= POSSIBLE)
    reasons = np.where(selection.counts > 0, "too near to tell", "not yet run")
    close = [
        f"{name_of(selection, i)} ({', '.join(breaches(selection, i)) or reasons[i]}; "
        f"P(feasible) {chance(chances[i], 2)})"
        for i in sorted(np.flatnonzero(may_meet).tolist(), key=lambda design: -chances[design])
    ]
    better = "May be better" if selection._assessment.by_model else "Better"
    return [f"{better} than {name_of(selection, best)}, and may yet meet the limits: {listed(close)}."] * bool(close)


def likely(selection: Findings) -> list[str]:
    """The lines on the posterior, if there is one."""
    chances, chosen, own = selection.probability_best, selection.chosen_indices, answer_chance(selection)
    if np.isnan(own):
        return []
    belongs = selection._words.belongs
    if not chosen and own < 0.5:
        ours = f"some design meets the limits all the same, with probability {chance(1 - own, 2)}"
    elif not chosen:
        ours = f"there is no such design, with probability {chance(own, 2)}"
    else:
        last = chosen[-1 if own > 0.999 else int(chances[chosen].argmin())]  # such chances differ by rounding alone
        weakest = name_of(selection, last) + ", the least sure," * (len(chosen) > 1)
        ours = f"{weakest} is {belongs} with probability {chance(own, 2)}"
    if (other := likeliest_other(selection)) is not None and chance(chances[other], 2) != chance(own, 2):
        ours += f"; {name_of(selection, other)} is likelier, at {chance(chances[other], 2)}"
    return [f"{opening(selection)}{ours}.", *modelled.shortfall(selection), *_near_misses(selection)]
