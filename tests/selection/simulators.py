"""Simulators that worker processes can import without JAX."""

import aeajax


def normal(mean, rng):
    return rng.normal(mean)


def holding(columns, **options):
    """A study to which each design's runs have been added."""
    study = aeajax.Study(range(len(columns)), 5 * len(columns), **options)
    for design, values in enumerate(columns):
        study.add(design, values)
    return study


def vectors(**outputs):
    """Each design's runs as mappings, from an array [designs, runs] for each output."""
    return [
        [dict(zip(outputs, map(float, run), strict=True)) for run in zip(*own, strict=True)]
        for own in zip(*outputs.values(), strict=True)
    ]
