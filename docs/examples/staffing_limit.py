"""How few agents keep a call centre's mean wait under 15 seconds? A SimPy model. Needs `simpy`."""

import numpy as np
from call_centre import waits

import aeajax


def week(agents, rng):
    return {"agents": agents, "wait": 60 * np.mean(waits(agents, rng))}


result = aeajax.select(
    week, range(4, 10), 50, minimize=True, objective="agents", known=["agents"], constraints="wait <= 15"
)
print(result)
# In the steady state, Erlang's C formula gives waits of 21 and 6 seconds for 5 and 6 agents.
assert result.best == 6
