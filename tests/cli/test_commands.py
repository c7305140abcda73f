import csv
import json
import os
import stat

import numpy as np
import pytest
from matplotlib import image
from scipy import stats

import aeajax
from tests.support import STATIC, run_python

PROBLEM = 'family = "gaussian"  # größer\nmeans = [1.0, 2.5, 2.0, -0.5]\nvariance = [4.0, 1.0, 9.0, 2]\nbudget = 90\n'
NAMES = ["=1+1", "[bold]", "$x$", "007"]


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    "arguments", [["--help"], ["--version"], ["compare", "--help"], ["next", "--help"], ["run", "--help"]]
)
def test_help_and_version_do_not_import_jax(arguments):
    done = run_python("-X", "importtime", "-m", "aeajax", *arguments)
    assert "aeajax" in done.stdout
    assert " jax" not in done.stderr


def test_compare_writes_its_files(cli, tmp_path):
    (tmp_path / "=p $x.toml").write_text(PROBLEM, encoding="utf-8")
    policies = ["--policy", "aea", "--policy", "equal"]
    status, out, _ = cli(
        "compare",
        tmp_path / "=p $x.toml",
        *policies,
        "--replications",
        300,
        "--checkpoints",
        4,
        "--out",
        tmp_path / "out",
    )
    expected = aeajax.compare(aeajax.instance(tmp_path / "=p $x.toml").problem, "aea", 90, 300, checkpoints=4)["aea"]
    first = rows(tmp_path / "out/summary.csv")[0]
    assert (status, first["instance"], first["policy"], int(first["errors"])) == (
        0,
        "'=p $x",
        "aea",
        expected.errors[-1],
    )
    assert float(first["ci_low"]) < float(first["pics"]) < float(first["ci_high"])
    assert float(first["seconds"]) > 0
    assert f"{expected.errors[-1]}/300" in out
    assert len(rows(tmp_path / "out/curves.csv")) == 8
    assert image.imread(tmp_path / "out/pics.png").std() > 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_problem_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "p.toml").write_bytes(PROBLEM.replace("\n", "\r\n").encode(encoding))
    _, problem, budget = aeajax.instance(tmp_path / "p.toml")
    assert (problem.means.tolist(), problem.family.variance.tolist(), budget) == ([1, 2.5, 2, -0.5], [4, 1, 9, 2], 90)


@pytest.mark.parametrize("command", ["compare", "allocate"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgt", "Did you mean 'budget'"),
        ("gaussian", "gausian", "Did you mean 'gaussian'"),
        ("gaussian", "poisson", "remove it"),
        ("2.5", "nan", "means[1] is nan"),
        ("9.0", "-9.0", "variance[2] is -9"),
        (", 2]", "]", "3 values for 4 designs"),
        ("variance", "# variance", "variance is missing"),
        ("90", "3", "budget is 3"),
        ("90", '90\nminimize = "no"', "true or false"),
        ("90", "", "line 4"),
    ],
)
def test_a_bad_problem_file_exits_with_one_message(cli, tmp_path, command, old, new, message):
    (tmp_path / "p.toml").write_text(PROBLEM.replace(old, new), encoding="utf-8")
    status, out, error = cli(command, tmp_path / "p.toml")
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "G9"], "Did you mean"),
        (["compare", "absent.toml"], "No such file"),
        (["compare", "G1", "--sed", 1], "--seed"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    status, _, error = cli(*arguments)
    assert status == 2
    assert message in error


def test_allocate(cli):
    report = json.loads(cli("allocate", "G3", "--json")[1])
    reference = next(case for case in STATIC["optimal_allocations"] if case.get("instance") == "G3")
    np.testing.assert_allclose(
        [*report["allocation"], report["rate"]], [*reference["allocation"], reference["rate"]], rtol=1e-8
    )
    assert sum(report["counts"]) == 2000
    assert report["pics"] < report["equal_pics"] == pytest.approx(0.0385071, rel=1e-5)
    assert "equal allocation: 0.03851" in cli("allocate", "G3")[1]


@pytest.mark.parametrize("minimize", [False, True])
def test_next_advises_as_a_study_would(cli, tmp_path, minimize):
    values = np.random.default_rng(0).normal([0, 0.5, 1, 3], 2, (8, 4))
    np.savetxt(tmp_path / "runs.csv", values, delimiter=",", header=",".join(NAMES), comments="")
    command = ["next", tmp_path / "runs.csv", "--add", 25, *["--minimize"] * minimize]
    advice = json.loads(cli(*command, "--json", "--out", tmp_path / "plan.csv")[1])
    study = aeajax.Study(NAMES, 25, minimize=minimize)
    for name, column in zip(NAMES, values.T, strict=True):
        study.add(name, column)
    assert advice["best"] == study.result().best
    assert [d["add"] for d in advice["designs"]] == np.bincount([t.index for t in study.ask(25)], minlength=4).tolist()
    assert [d["mean"] for d in advice["designs"]] == pytest.approx(values.mean(0))
    assert [row["name"] for row in rows(tmp_path / "plan.csv")] == ["'=1+1", *NAMES[1:]]
    assert [line.split()[0] for line in cli(*command)[1].splitlines()[-4:]] == NAMES


def test_next_gives_a_new_design_its_first_runs_and_never_overwrites_the_data(cli, tmp_path):
    (tmp_path / "runs.csv").write_text("a,b,new\n" + "3,2,\n5,1,\n" * 3)
    new = json.loads(cli("next", tmp_path / "runs.csv", "--add", 4, "--json")[1])["designs"][2]
    assert (new["count"], new["mean"], new["add"]) == (0, None, 4)
    assert cli("next", tmp_path / "runs.csv", "--add", 4, "--out", tmp_path / "runs.csv")[0] == 2
    assert "line 2: design 'a' gave 3.0" in cli("next", tmp_path / "runs.csv", "--add", 4, "--family", "bernoulli")[2]


@pytest.mark.slow
@pytest.mark.skipif(os.uname().sysname != "Linux", reason="XDG_CACHE_HOME")
def test_the_compilation_cache_is_private(tmp_path):
    def cached():
        run_python(
            "-m",
            "aeajax",
            "compare",
            "G1",
            "--policy",
            "equal",
            "--replications",
            1,
            env={k: v for k, v in os.environ.items() if "CACHE" not in k} | {"XDG_CACHE_HOME": str(tmp_path)},
        )
        return list(tmp_path.glob("aeajax/*/*"))

    entries = cached()
    assert entries
    assert stat.S_IMODE((tmp_path / "aeajax").stat().st_mode) == 0o700
    sizes = [entry.stat().st_size for entry in entries]
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    assert cached() == entries
    assert all(entry.stat().st_size > size / 2 for entry, size in zip(entries, sizes, strict=True))
    for entry in entries:
        entry.unlink()
    (tmp_path / "aeajax").chmod(0o777)
    assert not cached()


def test_allocate_with_costs(cli, tmp_path):
    """Two Gaussians: runs go as deviation/sqrt(cost), and the rate is gap^2/(2 (sum of deviation sqrt(cost))^2)."""
    path = tmp_path / "p.toml"
    path.write_text('family = "gaussian"\nmeans = [1, 0]\nvariance = [1, 9]\nbudget = 700\n')
    by_flag = json.loads(cli("allocate", path, "--costs", "1,4", "--json")[1])
    assert (by_flag["counts"], by_flag["rate"]) == ([100, 150], pytest.approx(1 / 98))
    assert by_flag["equal_pics"] == pytest.approx(stats.norm.sf(np.sqrt(140 / 10)))
    for costs, message in [("1;4", "one number per design"), ("1", "each of 2"), ("1,0", "positive"), ("1,900", "901")]:
        status, _, error = cli("allocate", path, "--costs", costs)
        assert (status, message in error) == (2, True)
    path.write_text(path.read_text() + "costs = [1, 4]\n")
    assert json.loads(cli("allocate", path, "--json")[1]) == by_flag
    assert "budget 700 in cost" in cli("compare", path, "--policy", "aea", "--replications", 128)[1]


def test_allocate_says_when_equal_counts_are_better(cli, tmp_path):
    (tmp_path / "p.toml").write_text('family = "gaussian"\nmeans = [1, 0.99, 0, 0]\nvariance = 9\n')
    assert "worse than equal allocation" in cli("allocate", tmp_path / "p.toml", "--budget", 200)[1]
    assert "worse" not in cli("allocate", tmp_path / "p.toml", "--budget", 20_000_000)[1]


@pytest.mark.slow
def test_compare_to_a_precision(cli, tmp_path):
    (tmp_path / "p.toml").write_text('family = "gaussian"\nmeans = [1, 0]\nvariance = 1\nbudget = 66\n')
    command = "compare", tmp_path / "p.toml", "--policy", "equal", "--checkpoints", 4, "--out", tmp_path / "out"
    status, out, _ = cli(*command, "--precision", 0.1)
    (row,) = rows(tmp_path / "out/summary.csv")
    assert float(row["pics"]) == pytest.approx(stats.norm.sf(np.sqrt(66) / 2), rel=0.2)
    assert (status, row["errors"], row["estimator"], row["precise"]) == (0, "", "importance sampling", "True")
    assert float(row["replications_to_count"]) == pytest.approx(384.1 / float(row["pics"]), rel=1e-3)
    assert f"{float(row['pics']):.1e}" in out
    assert "missed the precision of ±1%" in cli(*command, "--precision", 0.01, "--replications", 9000)[1]
    status, _, error = cli(*command, "--precision", 10)
    assert (status, "between 0 and 1" in error) == (2, True)
