"""What a report says of the model of the factors: what it found, and reasons to distrust it."""

import decimal
from collections.abc import Iterator

import numpy as np

from aeajax._output import printable, rounded
from aeajax.factors import Factor
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import active_name, chance, name_of
from aeajax.selection.state.model import Pattern

_KINDS = {"number": "", "ratio": " (by ratios)", "order": " (by order)", "category": " (categories)"}
_SURE = 0.9
_AT_ODDS = 3.5  # standard errors
_FEW_SEEDS = 20


def _named(factors: list[Factor]) -> str:
    names = [printable(factor.name)[:40] + _KINDS[factor.spacing[0]] for factor in factors]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _pattern(pattern: Pattern, factors: tuple[Factor, ...], output: str) -> str:
    varied = [factor for factor in factors if len(factor.levels) > 1]
    if not pattern.is_seen:
        return f"no pattern of {output} in {_named(varied)}"
    if not (matter := [factors[n] for n in pattern.matters]):
        return f"a pattern of {output} in {_named(varied)}, but not which of them it is due to"
    others = [factor for factor in varied if factor not in matter]
    return f"that {output} depends on {_named(matter)}" + (
        f", and no clear effect of {_named(others)}" if others else ""
    )


def _output_names(selection: Findings) -> list[str]:
    names = [output.name for output in selection._assessment.description.outputs]
    return ["the mean" if name is None else printable(name)[:60] for name in names]


def found(selection: Findings) -> list[str]:
    """The lines on how many designs were run, and on what the model found; none without factors."""
    now, run, designs = selection._assessment, int(np.count_nonzero(selection.counts)), len(selection.designs)
    if (factors := now.description.factors) is None:
        return []
    line, notes = (
        f"{run:,} of {designs:,} designs {'were' if run > 1 else 'was'} run. ",
        [f"Note: {printable(note)}." for note in factors.notes],
    )
    if lack := now.model.lack:
        return [f"{line}The model can say nothing of how good the answer is, as {lack}.", *notes]
    each = list(zip(_output_names(selection), now.description.outputs, now.model.patterns, strict=True))
    said = dict.fromkeys(
        _pattern(own, factors.each, name) for name, output, own in each if not (output.law.is_known and own.is_seen)
    )
    line += f"The model found {'; and '.join(said) or 'a pattern'}."
    if run < len(now.counts) and all(pattern.is_seen for *_, pattern in each):
        line += " It takes that pattern to hold for the others, and would miss a good design that breaks it."
    elif run < len(now.counts):
        line += " Without a pattern, a design that was not run may well be better."
    return [line, *notes]


def shortfall(selection: Findings) -> list[str]:
    """The line on how much the answer may lose, if it is the model's. With no pattern, or with noisy
    designs written off, that would often be false."""
    now = selection._assessment
    has_pattern = now.by_model and now.chosen and now.model.patterns[0].is_seen
    if not has_pattern or now.model.written_off(now.chosen[-1]).size:
        return []
    says, most = selection._words, rounded(now.model.shortfall(now.chosen, _SURE), 2, decimal.ROUND_UP)
    bounded = says.bounded.format(selection._scale.difference(most)) if most else says.alone
    if not says.premise:
        return [f"By the same model, with probability {_SURE} {bounded}."] * bool(most)
    meets = chance(selection.probability_feasible[selection.chosen_indices].min(), 2)
    return [f"By the same model, it meets the limits with probability {meets}, and with {_SURE} {bounded}."]


def no_proof(selection: Findings) -> list[str]:
    """The line that stands for all that is said of a certificate, while designs lack their first runs."""
    now = selection._assessment
    if not now.by_model or now.counts.min() > 1:
        return []
    lacking, runs = int((now.counts < 2).sum()), int((now.model.own_runs - now.counts).clip(0).sum())
    line = "Not certified. A certificate uses no model, so it needs runs of every design, and "
    line += f"{lacking:,} {'have' if lacking > 1 else 'has'} fewer than two."
    return [line + f" Their first runs alone would take {runs:,} more." * (now.description.goal is not None)]


def _at_odds(selection: Findings, design: int, row: int) -> Iterator[str]:
    """Where a chosen design's own runs say otherwise than the model."""
    now, name = selection._assessment, name_of(selection, design)
    each = zip(_output_names(selection), now.description.outputs, now.records, now.model.posteriors, strict=True)
    for called, output, record, (fitted, errors) in each:
        count, mean, squares = (moment[row] for moment in record.observed.moments)
        says = f"{mean:.4g} in the runs of {name} and {fitted[row]:.4g} by the model"
        if output.limit and output.limit.excess(mean) > 0:
            yield f"{called} is {says}, so only the model has it within the limit"
        elif (
            count > 4
            and squares
            and abs(mean - fitted[row]) > _AT_ODDS * np.hypot(record.observed.moments.standard_errors[row], errors[row])
        ):
            yield f"{called} is {says}, which is further apart than noise explains"


def _skews(selection: Findings) -> Iterator[str]:
    """The outputs whose long tail is on the bad side, while the chosen designs have too few runs to even it out."""
    now = selection._assessment
    for number, (called, output) in enumerate(zip(_output_names(selection), now.description.outputs, strict=True)):
        worse = output.limit.sign if output.limit else -now.records[number].runs.sign
        if now.chosen and worse * now.model.skewness(number) > 0.2 * now.counts[list(now.chosen)].min() ** 0.5:
            yield (
                f"the runs {'of ' + called + ' ' if output.name else ''}are skewed, and the model takes them for "
                "normal. A design that has missed its worst runs looks better than it is, so the probabilities are "
                "too sure. Let each run be the average of several, or check the leading designs without factors"
            )


def cautions(selection: Findings) -> Iterator[str]:
    """Reasons to distrust the model's answer."""
    if not (now := selection._assessment).by_model:
        return
    model = now.model
    if few := [design for design in selection.chosen_indices if selection.counts[design] < model.own_runs]:
        runs, name = int(selection.counts[few[0]]), name_of(selection, few[0])
        others = f". {len(few) - 1:,} more of the chosen designs have under {model.own_runs}" * (len(few) > 2)
        yield f"{name} has only {runs} run{'s' * (runs > 1)} of its own, so it may be chosen by luck{others}"
        if now.description.objectives:
            yield "a few runs do not show a design's noise, so the errors of its means and steps may be much too small"
    for design, row in list(zip(selection.chosen_indices, now.chosen, strict=True))[:5]:
        yield from _at_odds(selection, design, row)
    yield from _skews(selection)
    if now.chosen and not now.description.objectives and len(noisy := model.written_off(now.chosen[-1])):
        yield (
            f"some far noisier designs look better on their own runs, such as {active_name(selection, noisy[0])}. The "
            "model takes that for luck, but may be wrong; check them without factors"
        )
    if model.guesses_noise:
        yield "few runs were repeated, so the model's noise is a guess from the differences between neighbours"
    each = zip(_output_names(selection), now.description.outputs, now.records, strict=True)
    for called, output, record in each:
        if not (output.law.is_known or record.raw.moments.squares.any() or now.repeats) and now.counts.max() > 1:
            yield (
                f"{'the output' if output.name is None else called} has not varied between the runs of any design. If "
                "it is random, a rare event may be unseen or the simulator ignores its seed, and the probabilities are "
                "too sure" + ". If it has no noise, declare it as known" * (output.name is not None)
            )
        (count, mean, squares), limit = record.observed.moments, output.limit
        if limit and not output.law.is_known and ((count > 1) & (mean == limit.value) & (squares == 0)).any():
            yield (
                f"{called} is right on its limit in every run of some designs. The model takes those for close calls, "
                "and may pass over good ones; move the limit a little, to what you could still accept"
            )
    if now.description.common and (seeds := int(now.counts.max())) < _FEW_SEEDS:
        yield (
            f"with common random numbers, these runs have had only {seeds} seed{'s' * (seeds > 1)}. If the best design "
            "differs from seed to seed, the answer may suit those alone"
        )
    if untried := int(model.untried.sum()):
        yield f"{untried:,} designs lie next to retired ones, so they were not tried and do not count"
