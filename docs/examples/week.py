"""A staffing study over several sittings: stop by the clock, add and drop designs, resume, and write a report.

Needs `simpy`.
"""

from pathlib import Path

from call_centre import SHIFT, waits

import aeajax

WAGE = 0.5  # the cost of an agent's minute, where a caller's costs 1
FILE, REPORT = Path("results/week.db"), Path("results/week.html")
FILE.parent.mkdir(exist_ok=True)
FILE.unlink(missing_ok=True)


def cost(design, rng):
    return WAGE * design["agents"] + sum(waits(design["agents"], rng)) / SHIFT


def sitting(designs, **stops):
    settings = {"minimize": True, "baseline": {"agents": 7}, "common_random_numbers": True}
    result = aeajax.select(cost, designs, 2000, path=FILE, **settings, **stops)
    print(result, end="\n\n")
    return result


# Today there are seven agents. Would one more or one fewer be better? There is time for only a few runs.
sitting([{"agents": agents} for agents in (6, 7, 8)], max_seconds=5)

# Fewer looks promising, and there is no room for an eighth desk after all.
with aeajax.Study.open(FILE) as study:
    study.add_designs([{"agents": 4}, {"agents": 5}])
    study.drop({"agents": 8})
    designs = study.designs

result = sitting(designs, max_seconds=600, tolerance="3%")
result.to_html(REPORT)
print(f"The report is {REPORT}.")
assert (result.best, result.certified, result.beats_baseline) == ({"agents": 5}, True, True)
