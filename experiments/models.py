"""Four small SimPy models whose designs gain from common random numbers. Smaller is better in all.

Each draws its random inputs before the run, so that one seed gives every design the same customers, demands or faults.
"""

from pathlib import Path

import numpy as np
import simpy


def _visit(world, resource, length):
    with resource.request() as turn:
        yield turn
        yield world.timeout(length)


def stock(design, rng):
    """A shop reorders up to `ceiling` when its stock and orders fall below `floor`: the cost of a day."""
    (floor, ceiling), days, world = design, 60, simpy.Environment()
    demands, delays = rng.poisson(10, days).tolist(), rng.uniform(0.5, 3.5, days).tolist()
    level = position = ceiling
    cost = 0.0

    def deliver(amount, delay):
        nonlocal level
        yield world.timeout(delay)
        level += amount

    def trade():
        nonlocal level, position, cost
        for demand, delay in zip(demands, delays, strict=True):
            if position < floor:
                world.process(deliver(ceiling - position, delay))
                position, cost = ceiling, cost + 20
            yield world.timeout(1)
            level, position = level - demand, position - demand
            cost += max(level, 0) + 5 * max(-level, 0)

    world.run(world.process(trade()))
    return cost / days


def clinic(slot, rng):
    """Twenty patients are booked `slot` minutes apart, and some stay away: their waiting, and the doctor's time."""
    world = simpy.Environment()
    doctor, waits = simpy.Resource(world), []

    def patient(booked, length):
        yield world.timeout(booked)
        yield from _visit(world, doctor, length)
        waits.append(world.now - booked - length)

    for number, (length, comes) in enumerate(zip(rng.lognormal(2.2, 0.5, 20), rng.random(20) < 0.9, strict=True)):
        if comes:
            world.process(patient(number * slot, length))
    world.run()
    return (sum(waits) + 3 * world.now) / 20


def line(speeds, rng):
    """Forty jobs pass three machines, which share a fixed total speed: the mean time in the line."""
    world = simpy.Environment()
    machines, times = [simpy.Resource(world) for _ in speeds], []

    def job(arrival, work):
        yield world.timeout(arrival)
        for machine, amount, speed in zip(machines, work, speeds, strict=True):
            yield from _visit(world, machine, amount / speed)
        times.append(world.now - arrival)

    for arrival, work in zip(rng.exponential(1.4, 40).cumsum(), rng.exponential([1, 1.2, 0.8], (40, 3)), strict=True):
        world.process(job(arrival, work))
    world.run()
    return float(np.mean(times))


def overhaul(age, rng):
    """Four machines share a mechanic, and are overhauled at this age unless they break first: the cost of a day."""
    world, horizon = simpy.Environment(), 100.0
    mechanic, costs = simpy.Resource(world), []

    def machine(lives, repairs):
        for life, repair in zip(lives, repairs, strict=True):
            yield world.timeout(min(life, age))
            stopped, broke = world.now, life < age
            yield from _visit(world, mechanic, repair * (3 if broke else 1))
            costs.append((5 if broke else 1) + world.now - stopped)

    for lives, repairs in zip(15 * rng.weibull(3, (4, 40)), rng.exponential(0.4, (4, 40)), strict=True):
        world.process(machine(lives, repairs))
    world.run(horizon)
    return sum(costs) / horizon


MODELS = {
    "stock": (stock, [(floor, floor + span) for floor in (16, 20, 24, 28) for span in (15, 22, 29)]),
    "clinic": (clinic, [9.5, 10.0, 10.5, 11.0, 11.5, 12.0, 12.5, 13.0, 13.5, 14.0]),
    "line": (line, [(a, b, round(3.3 - a - b, 2)) for a in (1.0, 1.1, 1.2) for b in (1.15, 1.25, 1.35)]),
    "overhaul": (overhaul, [5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 12.0]),
}


def runs(name: str, seeds: int, folder: Path) -> np.ndarray:
    """Every design's run on each seed [seeds, K], made once and kept in the folder."""
    path = folder / f"{name}-{seeds}.npy"
    if not path.exists():
        model, designs = MODELS[name]
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, [[model(design, np.random.default_rng(seed)) for design in designs] for seed in range(seeds)])
    return np.load(path)
