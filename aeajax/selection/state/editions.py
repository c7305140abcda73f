"""How a study of an earlier release goes on: under its own test, except where that was wrong."""

import dataclasses
from collections.abc import Sequence

from aeajax.evidence.certifier import Certifier
from aeajax.evidence.holds import Reason, holds
from aeajax.evidence.laws import Edition, Law
from aeajax.evidence.verdict import Verdict
from aeajax.families.gaussian import estimates_variance
from aeajax.selection.description import Description
from aeajax.selection.state.beliefs import seems_a_chance
from aeajax.selection.state.records import Record
from aeajax.theory.claims import Beats


def certifier_of(description: Description, records: Sequence[Record]) -> Certifier:
    """A study's certifier. One of an earlier edition goes on taking runs of 0 and 1 for a chance, once it has seen
    both. Runs that are all 0 showed no such thing, so they get today's test."""
    certifier = description.certifier
    if certifier.edition is Edition.CURRENT:
        return certifier
    laws = list(certifier.laws)
    for number, (output, record) in enumerate(zip(description.outputs, records, strict=True)):
        is_objective = not number and estimates_variance(description.family) and record.observed.is_binary
        if is_objective and record.observed.is_flat:
            return dataclasses.replace(certifier, edition=Edition.CURRENT)
        if (is_objective or seems_a_chance(output, record.observed)) and not (
            record.observed.is_flat or output.law.is_known
        ):
            bounds = (description.bounds or {}).get(output.name)
            laws[number] = Law.of("bernoulli", bounds, description.minimize and is_objective)
    return dataclasses.replace(certifier, laws=tuple(laws))


def is_unearned(certifier: Certifier, verdict: Verdict) -> bool:
    """Whether an earlier release's certificate rests on runs that have not varied, or on a plainly skewed mean.

    Such a release allowed for jumps itself, and its test of pairs stands.
    """
    keeps_pairs = certifier.edition < Edition.CURRENT
    return any(
        hold.reason is not Reason.JUMPS and not (keeps_pairs and isinstance(hold.contest.claim, Beats))
        for hold in holds(verdict)
    )


def pairs_its_chances(description: Description) -> bool:
    """Whether a study's posterior may go by paired differences. In aeajax 1.2 that of one with limits did not."""
    return description.edition is Edition.CURRENT or not description.limits
