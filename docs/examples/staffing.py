"""How many agents should a call centre have? A SimPy model, run on two processes. Needs `simpy`."""

import time

import numpy as np
import simpy

import aeajax

ARRIVALS, SERVICE = 1.0, 3.0  # calls a minute; mean minutes a call
WAGE, WAITING = 0.5, 1.0  # the cost of an agent's minute and of a caller's
SHIFT = 7 * 24 * 60.0


def cost(agents: int, rng: np.random.Generator) -> float:
    """The cost per minute of one week."""
    world = simpy.Environment()
    desks = simpy.Resource(world, agents)
    waits = []

    def call(length: float):
        arrived = world.now
        with desks.request() as turn:
            yield turn
            waits.append(world.now - arrived)
            yield world.timeout(length)

    def calls():
        while world.now < SHIFT:
            world.process(call(rng.exponential(SERVICE)))
            yield world.timeout(rng.exponential(1 / ARRIVALS))

    world.process(calls())
    world.run()
    return WAGE * agents + WAITING * sum(waits) / SHIFT


def timed(budget: int, **options):
    began = time.perf_counter()
    return aeajax.select(cost, range(4, 10), budget, minimize=True, **options), time.perf_counter() - began


timed(31)  # compiles the policy, so that neither timing includes that
result, parallel = timed(90, executor="processes", workers=2)
print(result)
print(f"Two processes were {timed(90)[1] / parallel:.2f} times as fast as one.")
# In the steady state, Erlang's C formula gives costs of 3.53, 2.85 and 3.10 for 4, 5 and 6 agents.
assert result.best == 5
