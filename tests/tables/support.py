from aeajax.cli.asking import OnTheCommandLine
from aeajax.tables.options import Options
from aeajax.tables.reading import read


def found_in(*sources, **options):
    return read(sources, Options().extended(options), lambda values, is_ranked: None, OnTheCommandLine(["next"]))[0]


def runs_in(*sources, **options):
    found = found_in(*sources, **options)
    return {name: values.tolist() for name, values in zip(found.names, found.series, strict=True)}
