"""What does each minute of waiting cost a clinic? The front of 192 ways to staff a SimPy model. Needs `simpy`."""

import itertools
from pathlib import Path

import numpy as np
import simpy

import aeajax

WAGES = {"clerks": 160, "nurses": 270, "doctors": 640}  # a day
MINUTES = {"clerks": 5.0, "nurses": 10.0, "doctors": 14.0}  # a patient, on average
PATIENTS, DAY = 120, 480


def day(staff, rng):
    """All that is random is drawn first, so every design meets the same patients under one seed."""
    arrivals = np.sort(rng.uniform(0, DAY, PATIENTS))
    needs = rng.gamma(3, np.array(list(MINUTES.values())) / 3, (PATIENTS, len(MINUTES)))
    world, waits = simpy.Environment(), []
    stations = [simpy.Resource(world, staff[role]) for role in MINUTES]

    def visit(arrival, lengths):
        yield world.timeout(arrival)
        for station, length in zip(stations, lengths, strict=True):
            with station.request() as turn:
                yield turn
                yield world.timeout(length)
        waits.append(world.now - arrival - lengths.sum())

    for arrival, lengths in zip(arrivals, needs, strict=True):
        world.process(visit(arrival, lengths))
    world.run()
    return {"cost": sum(WAGES[role] * count for role, count in staff.items()), "wait": np.mean(waits)}


designs = [dict(zip(WAGES, own, strict=True)) for own in itertools.product(range(1, 5), range(1, 7), range(1, 9))]
options = {"objective": ["cost", "wait"], "known": ["cost"], "common_random_numbers": True}
result = aeajax.select(day, designs, 3000, minimize=True, **options)
print(result)
Path("results").mkdir(exist_ok=True)
aeajax.plots.trade_off(result).figure.savefig("results/clinic.png", dpi=110)
# No design is cheaper than the smallest staff, and the largest has the least wait.
assert (result.chosen[0], result.chosen[-1]) == (designs[0], designs[-1])
