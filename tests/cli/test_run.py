"""`aeajax run` and `aeajax show`."""

import csv
import json
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

import aeajax
from aeajax.selection.running import command
from tests.support import FIXTURES, has_ended, python_process, wait_until

PLAN = """
command = ["awk", "-v", "x={x}", "-v", "seed={seed}", "-f", "model.awk", "{rule}"]
budget = 30
minimize = true

[grid]
x = [1.50, 4]
rule = ["a b; $(touch hacked) {seed}"]
"""
MODEL = 'BEGIN { srand(seed); print "warming up"; print x + rand(); print "" }'


@pytest.fixture
def plan(tmp_path):
    def write(old="", new="", model=MODEL):
        (tmp_path / "model.awk").write_text(model)
        (tmp_path / "study.toml").write_text(PLAN.replace(old, new), encoding="utf-8")
        return tmp_path / "study.toml"

    return write


def test_a_command_runs_resumes_and_gains_designs(cli, plan, tmp_path):
    first = json.loads(cli("run", plan(), "--json")[1])
    assert first["best"] == "x=1.50, rule=a b; $(touch hacked) {seed}"
    assert sum(design["count"] for design in first["designs"]) == 30
    assert json.loads(cli("show", tmp_path / "study.db", "--json")[1]) == first
    plan("[1.50, 4]", "[0, 1.50, 4]").write_text(plan("[1.50, 4]", "[0, 1.50, 4]").read_text().replace("30", "45"))
    status, out, _ = cli("run", tmp_path / "study.toml", "--plot", tmp_path / "best.png")
    assert (status, "Best design: x=0," in out, "45 of 45 runs" in out) == (0, True, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["best.png", "model.awk", "study.db", "study.toml"]


def test_values_stay_text_and_outputs_are_kept(cli, plan, tmp_path):
    form = json.dumps('{"cost": %f, "=said": "%s", "s": %d}')
    model = f"BEGIN {{ srand(seed); printf {form}, x + rand(), ARGV[1], seed }}"
    options = 'objective = "cost"\ntolerance = 1\nworkers = 2\ncommon_random_numbers = true\nbudget = 500'
    status, out, _ = cli("run", plan("budget = 30", options, model), "--runs", tmp_path / "runs.csv")
    assert (status, "Certified within 1 " in out) == (0, True)
    first, second, *_ = sorted(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()), key=lambda r: r["run"])
    assert (first["'=said"], first["s"]) == ("a b; $(touch hacked) {seed}", second["s"])
    assert first["s"] == first["seed32"]


def test_a_changed_command_is_not_mixed_with_the_old(cli, plan):
    cli("run", plan())
    status, _, error = cli("run", path := plan('"-f"', '"-v", "days=60", "-f"'))
    assert (status, "--same-model" in error) == (2, True)
    assert [cli("run", path, *flags)[0] for flags in (["--same-model"], [])] == [0, 0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ('BEGIN { print "out of \\033memory" > "/dev/stderr"; exit 3 }', "out of \\x1bmemory"),
        ('BEGIN { print "cost: 3" }', "printed 'cost: 3' last"),
        ('BEGIN { print "late" > "/dev/stderr"; while (1) {} }', "more than 0.5 s"),
    ],
)
def test_a_failure_shows_the_command(cli, plan, tmp_path, model, message):
    status, _, error = cli("run", plan("budget", "timeout = 0.5\nbudget", model))
    assert (status, message in error, "awk -v x=1.50 -v seed=" in error) == (1, True, True)
    assert "no result yet" in cli("show", tmp_path / "study.db")[1]


def test_failures_can_be_skipped(cli, plan):
    model = 'BEGIN { srand(seed); if (rand() < 0.3) { print "jam" > "/dev/stderr"; exit 1 }; print x + rand() }'
    status, out, _ = cli("run", plan("budget", 'on_error = "skip"\nbudget', model))
    assert (status, "30 of 30 runs" in out, "its error output ends: jam" in out) == (0, True, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgets", "Did you mean 'budget'"),
        ("{x}", "{xx}", "Did you mean 'x'"),
        ("x={x}", "x=1", "does not use the parameter 'x'"),
        ("[grid]", "[grid]\nworkers = 2", "write settings above"),
        ('"awk"', '"no-such-program"', "no program that can be run"),
        ("[1.50, 4]", "[4, 4]", "list each once"),
        ("[1.50, 4]", "[[1], [2]]", "must be a number"),
        ("[1.50, 4]", "[]", "at least 2"),
        ("true", '"yes"', "true or false"),
        ("budget = 30", "budget = 30\ntimeout = -1", "positive"),
        ("budget = 30", "budget = 30\nconfidence = 0.9", "needs a tolerance"),
    ],
)
def test_a_bad_plan_exits_with_one_message(cli, plan, tmp_path, old, new, message):
    status, out, error = cli("run", plan(old, new))
    assert (status, out, error.count("\n"), message in error) == (2, "", 1, True)
    assert not (tmp_path / "study.db").exists()


@pytest.mark.parametrize("how", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)])
def test_no_child_outlives_the_command(cli, tmp_path, how):
    (tmp_path / "model.sh").write_text("(sleep 600 & echo $! >> pids)\necho $$ >> pids\nexec sleep 600\n")
    (tmp_path / "s.toml").write_text(
        'command = ["sh", "model.sh", "{x}{seed}"]\nbudget = 20\nworkers = 2\ngrid.x = [1, 2]\n'
    )
    (pids := tmp_path / "pids").touch()
    start = "import signal, aeajax.cli; signal.signal(signal.SIGINT, signal.default_int_handler); aeajax.cli.main()"
    with python_process("-c", start, "run", tmp_path / "s.toml", stderr=subprocess.PIPE) as process:
        wait_until(lambda: len(pids.read_text().split()) == 4)
        assert "2 of 20 runs are pending" in cli("show", tmp_path / "s.db")[1]
        process.send_signal(how)
        error = process.communicate(timeout=60)[1]
    wait_until(lambda: all(has_ended(int(pid)) for pid in pids.read_text().split()), 20)
    if how == signal.SIGINT:
        assert (process.returncode, error.count("\n"), "resumes" in error) == (130, 1, True)


def test_show_reads_any_study_file_and_changes_none(cli, tmp_path):
    old = shutil.copy(FIXTURES / "study-format-1.db", tmp_path)
    assert "20 of 35 runs have finished, 2 are pending" in cli("show", old)[1]
    assert (tmp_path / "study-format-1.db").read_bytes() == (FIXTURES / "study-format-1.db").read_bytes()
    own = aeajax.Policy("mine", lambda stats: (), lambda state, stats, key: (stats.counts.argmin(), state))
    options = {"policy": own, "family": aeajax.Gaussian([1.0, 2.0]), "path": tmp_path / "own ?#%.db"}
    result = aeajax.select(lambda design, rng: rng.normal(len(design)), ["a", "bbb"], 20, **options)
    assert repr(result) in cli("show", options["path"])[1]
    assert cli("show", tmp_path / "absent.db")[0] == cli("show", old, "--runs", old)[0] == 2
    assert not (tmp_path / "absent.db").exists()


def trial(**design):
    return aeajax.Trial(design, 0, 1, 0, 0)


def test_a_long_trace_needs_no_room_on_a_disk(tmp_path):
    """No file may pass a few kilobytes, and the model, like most, does not notice a write that fails."""
    script = "trap '' XFSZ; ulimit -f 8; seq 100000 2>/dev/null; echo -7 2>/dev/null; exit 0"
    assert command.Command(("sh", "-c", script), tmp_path, None)(trial()).value == -7


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("(while echo 1; do sleep 0.01; done) & sleep 0.1", "still printing"),
        ("printf 'x%2000000s' 7", "must be a finite number"),
    ],
)
def test_output_that_may_be_cut_is_a_failed_run(tmp_path, script, message):
    with pytest.raises(RuntimeError, match=message):
        command.Command(("sh", "-c", script), tmp_path, None)(trial())


def test_on_windows_a_program_is_found_in_the_folder_and_a_batch_file_gets_no_operators(
    cli, plan, tmp_path, monkeypatch
):
    monkeypatch.setattr(command, "_WINDOWS", True)
    (tmp_path / "model.bat").write_text("#!/bin/sh\necho $1\n")
    (tmp_path / "model.bat").chmod(0o755)
    assert command.Command(("model.bat", "{x}"), tmp_path, None)(trial(x="2")).value == 2
    path = plan('"awk"', '"model.bat"')
    path.write_text(path.read_text().replace("a b;", "a & b"))
    status, _, error = cli("run", path)
    assert (status, "through its shell" in error) == (2, True)


@pytest.mark.slow
def test_an_edited_command_does_not_join_a_running_one(cli, tmp_path):
    def write(script):
        (tmp_path / "s.toml").write_text(f'command = ["sh", "-c", "{script}", "{{x}}"]\nbudget = 10\ngrid.x = [1, 2]\n')
        return tmp_path / "s.toml"

    with python_process("-m", "aeajax", "run", write("touch began; sleep 600"), stderr=subprocess.DEVNULL) as first:
        wait_until((tmp_path / "began").exists)
        with ThreadPoolExecutor(1) as pool:
            second = pool.submit(cli, "run", write("echo {seed}"))
            wait([second], 20)  # if it had joined, it would wait for the first's run
            first.kill()
        assert (second.result()[0], "is being run with the command" in second.result()[2]) == (2, True)
    assert cli("run", tmp_path / "s.toml")[0] == 0


def test_a_warm_up_is_not_recorded(cli, tmp_path):
    """A design's first call is a hundred times slower."""
    (tmp_path / "timed.sh").write_text('if [ -e "warm$1" ]; then echo "$1.$2"; else touch "warm$1"; echo 100; fi')
    plan = 'command = ["sh", "timed.sh", "{x}", "{seed}"]\nbudget = 10\nwarm_up = true\npolicy = "shuffled"\n'
    (tmp_path / "plan.toml").write_text(plan + "[grid]\nx = [1, 2]")
    designs = json.loads(cli("run", tmp_path / "plan.toml", "--json")[1])["designs"]
    assert [(design["count"], int(design["mean"])) for design in designs] == [(5, 1), (5, 2)]
