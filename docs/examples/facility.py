"""What is the least capacity that runs out in at most 5% of periods? SimOpt's facility sizing.

Needs `simoptlib==1.2.4`, which pins NumPy.
"""

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.models.facilitysizing import FacilitySize

import aeajax

CAPACITIES = [170, 180, 185, 190, 195, 200, 210, 220]  # of each of three facilities
MODELS = {capacity: FacilitySize({"capacity": [capacity] * 3}) for capacity in CAPACITIES}


def period(capacity, rng):
    MODELS[capacity].before_replicate([MRG32k3a(tuple(rng.integers(1, 2**31, 6).tolist()))])
    responses, _ = MODELS[capacity].replicate()
    return {"cost": 3 * capacity, "stockout": responses["stockout_flag"]}


limit = "P(stockout == 1) <= 0.05"
result = aeajax.select(period, CAPACITIES, 10_000, minimize=True, objective="cost", known=["cost"], constraints=limit)
print(result)
# Capacities 190 and 195 run out with the probabilities 0.055 and 0.041.
assert result.best == 195
