"""Result folders: resuming, adding, refusing, and surviving kills."""

import contextlib
import csv
import dataclasses
import json
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import filelock
import jax.numpy as jnp
import pytest
from numpy.testing import assert_array_equal

import aeajax
from aeajax import InputError, Policy, compare, load_comparison
from tests.released import program
from tests.support import FIXTURES, PROBLEMS, python_process, wait_until

SETTINGS = {"problem": PROBLEMS["gaussian"], "budget": 90, "checkpoints": 4}
G3 = aeajax.instance("G3").problem


def counts(comparison):
    return {
        name: (r.replications, r.errors.tolist(), r.shares.tolist(), r.failures.tolist())
        for name, r in comparison.items()
    }


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def saved(folder):
    return sum(r.replications for r in load_comparison(folder).values()) if (folder / "tallies").exists() else 0


def test_more_replications_and_policies_add_to_the_folder(tmp_path):
    compare(policies="aea", replications=333, out=tmp_path, **SETTINGS)
    compare(policies="equal", replications=1000, out=tmp_path, **SETTINGS)
    compare(policies="aea:n0=5", replications=1000, out=tmp_path, **SETTINGS)
    assert counts(load_comparison(tmp_path)) == counts(
        compare(policies=["aea", "equal"], replications=1000, **SETTINGS)
    )
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [(row["policy"], row["replications"]) for row in rows] == [("aea", "1000"), ("equal", "1000")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"budget": 91}, "budget"),
        ({"problem": PROBLEMS["poisson"]}, "family"),
        ({"hide_variances": True}, "hide_variances"),
        ({"dtype": "float32"}, "dtype"),
        ({"checkpoints": 5}, "checkpoints"),
        ({"sampler": lambda key, design: 1.0}, "user_code"),
        ({"replications": 10}, "already holds 200"),
    ],
)
def test_other_settings_are_refused_and_nothing_changes(tmp_path, change, message):
    call = SETTINGS | {"policies": "aea", "replications": 200, "out": tmp_path}
    compare(**call)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        compare(**call | change)
    assert contents(tmp_path) == before


def test_a_refusal_shows_where_long_settings_differ(tmp_path):
    means = [0.125 * design for design in range(30)]
    compare(aeajax.Problem(means, aeajax.Gaussian(1.0)), "equal", 200, 8, checkpoints=1, out=tmp_path)
    means[20] = 2.625
    with pytest.raises(InputError, match=r"2\.375, 2\.5, .* there and .* 2\.375, 2\.625, .* here"):
        compare(aeajax.Problem(means, aeajax.Gaussian(1.0)), "equal", 200, 8, checkpoints=1, out=tmp_path)


@pytest.mark.slow
def test_an_edited_policy_is_not_mixed_in(tmp_path):
    def always(design):
        return Policy("=mine", lambda stats: (), lambda state, stats, key: (jnp.int32(design), state))

    compare(policies=always(0), replications=10, out=tmp_path, **SETTINGS)
    compare(policies=always(0), replications=20, out=tmp_path, **SETTINGS)
    with pytest.raises(InputError, match="other code"):
        compare(policies=always(1), replications=30, out=tmp_path, **SETTINGS)
    assert ",'=mine," in (tmp_path / "summary.csv").read_text()
    compare(policies=dataclasses.replace(always(1), name="../other"), replications=10, out=tmp_path, **SETTINGS)
    assert list(load_comparison(tmp_path)) == ["=mine", "../other"]


def test_foreign_busy_newer_and_damaged_folders(tmp_path):
    call = SETTINGS | {"policies": "aea", "replications": 200, "out": tmp_path}
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other results"):
        compare(**call)
    assert (tmp_path / "summary.csv").read_text() == "mine"
    with pytest.raises(InputError, match="cannot write"):
        compare(**call | {"out": tmp_path / "summary.csv"})
    (tmp_path / "summary.csv").unlink()
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another run"):
        compare(**call)
    compare(**call)
    next(tmp_path.glob("tallies/*.npz")).write_bytes(b"PK")
    with pytest.raises(InputError, match="damaged"):
        compare(**call)
    record = json.loads((tmp_path / "settings.json").read_text())
    (tmp_path / "settings.json").write_text(json.dumps(record | {"aeajax_format": 5}))
    with pytest.raises(InputError, match="upgrade aeajax"):
        load_comparison(tmp_path)


def test_a_folder_of_format_1_opens_and_extends_with_the_same_streams(tmp_path):
    folder = shutil.copytree(FIXTURES / "results-format-1", tmp_path / "old")
    rows = list(csv.DictReader((folder / "summary.csv").read_text().splitlines()))
    assert [(r["policy"], r["errors"]) for r in load_comparison(folder).records()] == [
        (r["policy"], int(r["errors"])) for r in rows
    ]
    extended = compare(policies=["aea", "ts"], replications=500, out=folder, **SETTINGS)
    assert counts(extended) == counts(compare(policies=["aea", "ts"], replications=500, **SETTINGS))


@pytest.mark.heavy
def test_a_run_killed_three_times_ends_like_an_unbroken_one(tmp_path):
    # A background shell hands its children an ignored SIGINT, so restore the usual handler.
    main = "import signal, aeajax.cli; signal.signal(signal.SIGINT, signal.default_int_handler); aeajax.cli.main()"
    command = [
        "-c",
        main,
        "compare",
        "G3",
        "--policy",
        "aea",
        "--budget",
        400,
        "--replications",
        150_000,
        "--out",
        tmp_path,
    ]
    for how in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        before = saved(tmp_path)
        with python_process(*command, stderr=subprocess.PIPE) as process:
            wait_until(lambda before=before: saved(tmp_path) > before)
            process.send_signal(how)
            message = process.communicate()[1]
        assert before < saved(tmp_path) < 150_000
        assert how == signal.SIGKILL or (process.returncode, "the same command resumes" in message) == (130, True)
    assert counts(compare(G3, "aea", 400, 150_000, out=tmp_path)) == counts(compare(G3, "aea", 400, 150_000))


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_local_counts_when_a_worker_is_killed(tmp_path, cli):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
    ) as cluster:
        worker = [
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            1,
        ]
        worker += [
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--local-directory",
            tmp_path / "dask",
        ]
        with python_process(*worker) as victim, python_process(*worker), ThreadPoolExecutor(1) as helper:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)

            def kill_midway():
                wait_until(lambda: saved(tmp_path / "out") > 20_000)
                victim.kill()
                return saved(tmp_path / "out")

            killed_at = helper.submit(kill_midway)
            options = [
                "--budget",
                400,
                "--replications",
                150_000,
                "--out",
                tmp_path / "out",
                "--scheduler",
                cluster.scheduler_address,
            ]
            assert cli("compare", "G3", "--policy", "aea", *options)[0] == 0
            flags = "--precision", 0.2, "--out", tmp_path / "rare", "--scheduler", cluster.scheduler_address
            assert cli("compare", "G3", "--policy", "aea", *flags)[0] == 0
    assert_array_equal(
        load_comparison(tmp_path / "rare")["aea"].pics, compare(G3, "aea", 2000, precision=0.2)["aea"].pics
    )
    assert killed_at.result() < 150_000
    assert_array_equal(load_comparison(tmp_path / "out")["aea"].errors, compare(G3, "aea", 400, 150_000)["aea"].errors)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("folder", {"policies": dataclasses.replace(program.MINE, n0=3)}, "other code named 'mine'"),
        (
            "folder-sampler",
            {"sampler": lambda key, design: 2 * program.uniform(key, design) - 1 / (1 + design)},
            "another sampler",
        ),
    ],
)
def test_code_from_another_version_is_told_apart_by_its_results(tmp_path, name, change, message):
    folder = shutil.copytree(FIXTURES / "release-1.0.0" / name, tmp_path / "old")
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        compare(budget=60, replications=400, checkpoints=2, out=folder, **program.FOLDERS[name] | change)
    assert contents(folder) == before


@pytest.mark.parametrize("pattern", ["settings.json", "tallies/*.npz"])
def test_damage_to_a_folder_is_reported_or_harmless(tmp_path, pattern):
    expected = aeajax.compare(PROBLEMS["gaussian"], "aea", 90, 300, checkpoints=4, out=tmp_path).curve_records()
    whole = (path := next(tmp_path.glob(pattern))).read_bytes()
    for place in range(0, len(whole), len(whole) // 600 + 1):
        for form in (whole[:place], whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]):
            path.write_bytes(form)
            with contextlib.suppress(InputError):
                assert aeajax.load_comparison(tmp_path).curve_records() == expected


@pytest.mark.heavy
def test_a_lost_scheduler_gives_advice_to_resume(tmp_path):
    local, quiet = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"), {"stderr": subprocess.DEVNULL}
    card = "--scheduler-file", tmp_path / "scheduler.json"
    with (
        python_process("-m", "distributed.cli.dask_scheduler", "--port", 0, *local, *card, **quiet) as scheduler,
        python_process("-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", 1, *local, *card, **quiet),
    ):
        wait_until(lambda: card[1].exists() and card[1].read_text().endswith("}"))
        flags = (
            "--replications",
            10**7,
            "--out",
            tmp_path / "out",
            "--scheduler",
            json.loads(card[1].read_text())["address"],
        )
        with python_process(
            "-m", "aeajax", "compare", "G1", "--policy", "equal", *flags, stderr=subprocess.PIPE
        ) as command:
            wait_until(lambda: list(tmp_path.glob("out/tallies/[!.]*.npz")))
            scheduler.kill()
            lines = command.communicate(timeout=120)[1].splitlines()
    assert (command.returncode, "the same command resumes" in lines[-1]) == (1, True)
    assert len(lines) <= 2, "\n".join(lines)


def test_a_folder_tells_apart_the_rules_that_were_the_default(tmp_path, monkeypatch):
    def run(rule):
        monkeypatch.setattr("aeajax.policies.names._UNPAIRED", rule)
        return aeajax.compare(aeajax.instance("G1").problem, "default", 60, 10, checkpoints=2, out=tmp_path)

    first = run("equal")
    assert (first.records()[0]["rule"], "default is equal" in repr(first)) == ("equal", True)
    run("equal:n0=3")
    assert list(aeajax.load_comparison(tmp_path)) == ["equal", "equal:n0=3"]
