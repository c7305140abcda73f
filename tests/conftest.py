import gc
import os

import hypothesis
import jax
import matplotlib
import pytest

matplotlib.use("agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--real-flags", action="store_true", help="compile as users do, rather than quickly")


def pytest_configure(config):
    """Compiling takes most of a test's time. So all processes share compiled code, and XLA does not optimise."""
    gc.set_threshold(100_000)
    flags = ["--xla_cpu_parallel_codegen_split_count=1"]  # every core has tests of its own
    if not config.option.real_flags:
        flags += ["--xla_backend_optimization_level=0"]
        flags += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
    os.environ["XLA_FLAGS"] = " ".join(flags)
    for name, value in {
        "jax_compilation_cache_dir": str(config.rootpath / ".jax_cache"),
        "jax_persistent_cache_min_compile_time_secs": 0,
        "jax_traceback_in_locations_limit": 0,
    }.items():
        os.environ[name.upper()] = str(value)
        jax.config.update(name, value)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the command's compilation cache out of the home folder."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process; returns (status, stdout, stderr)."""
    from aeajax import cli

    monkeypatch.setattr("aeajax.cli.cache._is_private", lambda folder: False)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            cli.main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return run
