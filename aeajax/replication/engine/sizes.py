"""How many replications run side by side, in one block."""

import math

from aeajax.problem import outputs_of
from aeajax.replication.engine.experiment import Experiment

_RETURNED_BYTES = 25 * 10**6  # of what comes back from an accelerator for each replication and checkpoint
_KEPT_ENTRIES = 2**24  # of each array of the paths


def _power_of_two(at_most: int) -> int:
    return 1 << max(1, at_most).bit_length() - 1


def largest_block(experiment: Experiment, platform: str) -> int:
    """On a CPU, a block that stays in cache; on an accelerator, one that fills the device."""
    designs, pairs = len(experiment.problem.means), experiment.keeps_pairs
    width = designs if pairs else math.prod(experiment.question.shape(designs))
    if experiment.fits_surfaces:
        return 2
    if platform == "cpu":
        return min(128 if width <= 256 else 32, _power_of_two(2**19 // width ** (1 + pairs)))
    returned = len(experiment.checkpoints) * (4 * experiment.problem.top + 9)
    return _power_of_two(min(2**16, 2**23 // width ** (1 + pairs), _RETURNED_BYTES // returned))


def even_part(total: int, most: int) -> int:
    """The size of the fewest equal parts of at most `most` that hold the total."""
    return math.ceil(total / math.ceil(total / most))


def block_size(experiment: Experiment, platform: str, replications: int, keeps_paths: bool = False) -> int:
    """That for so many replications. On a CPU it is the same for any number, so one program serves all.

    An accelerator's has five significant bits: like requests share a program, and under a sixteenth is discarded.
    """
    most = largest_block(experiment, platform)
    if keeps_paths:
        entries = sum(len(each.means) for each in outputs_of(experiment.problem))
        most = min(most, _power_of_two(_KEPT_ENTRIES // (len(experiment.checkpoints) * entries)))
    if platform == "cpu":
        return most
    size = even_part(replications, most)
    return size + -size % _power_of_two(size // 16)
