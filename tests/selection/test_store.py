"""Study files."""

import contextlib
import pickle
import shutil
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import PureWindowsPath

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aeajax import InputError, Poisson, Study, select
from aeajax.selection.storage import file as store
from tests.selection.simulators import normal
from tests.support import FIXTURES, python_process

DESIGNS = [0.0, 0.3, 0.5]


def observed(result):
    return [values.tolist() for values in result.observations]


@pytest.mark.parametrize("policy", ["aea-robust", "ts"])
def test_reopening_after_every_ask_changes_nothing(tmp_path, policy):
    for _ in range(40):
        trial = Study(DESIGNS, 40, tmp_path / "run.db", policy=policy).ask()
        with Study(DESIGNS, 40, tmp_path / "run.db", policy=policy) as study:
            assert study.pending == [trial]
            study.tell(trial, normal(trial.design, np.random.default_rng(trial.seed)))
    assert observed(study.result()) == observed(select(normal, DESIGNS, 40, policy=policy))


@pytest.mark.slow
def test_sigkill_loses_no_acknowledged_tell(tmp_path):
    code = f"""
import sys, aeajax, numpy as np
study = aeajax.Study({DESIGNS}, 3000, sys.argv[1])
while trial := next(iter(study.pending), None) or study.ask():
    study.tell(trial, np.random.default_rng(trial.seed).normal(trial.design))
    print(trial.number, flush=True)
"""
    for delay in np.random.default_rng(0).uniform(0, 0.1, 3):
        with python_process("-c", code, tmp_path / "run.db", stdout=subprocess.PIPE) as process:
            lines = [process.stdout.readline() for _ in range(20)]
            time.sleep(delay)
            process.kill()
            acknowledged = int([*lines, *process.stdout][-1]) + 1
        assert (
            acknowledged <= Study(DESIGNS, 3000, tmp_path / "run.db").result().counts.sum() <= acknowledged + 1 < 3000
        )
    assert observed(select(normal, DESIGNS, 3000, path=tmp_path / "run.db")) == observed(select(normal, DESIGNS, 3000))


def test_two_writers_share_one_budget(tmp_path):
    def work(_):
        numbers = []
        with Study(DESIGNS, 80, tmp_path / "run.db") as study:
            while trial := study.ask():
                study.tell(trial, normal(trial.design, np.random.default_rng(trial.seed)))
                numbers.append(trial.number)
        return numbers

    with ThreadPoolExecutor(2) as pool:
        assert sorted(np.concatenate(list(pool.map(work, range(2))))) == list(range(80))
    assert Study(DESIGNS, 80, tmp_path / "run.db").result().counts.sum() == 80


@pytest.mark.slow
def test_two_selects_and_a_reader_share_a_file(tmp_path):
    code = f"""
import sys, time, aeajax
def simulate(design, rng):
    sys.stdout.write(str(value := rng.normal(design)) + " ")
    time.sleep(0.02)
    return value
sys.stdin.readline()
assert aeajax.select(simulate, {DESIGNS}, 200, path=sys.argv[1], workers=int(sys.argv[2])).counts.sum() == 200
"""
    Study(DESIGNS, 200, path := tmp_path / "run.db")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        contextlib.closing(sqlite3.connect(path)) as reader,
        python_process("-c", code, path, 1, **pipes) as first,
        python_process("-c", code, path, 2, **pipes) as second,
    ):
        reader.executescript("BEGIN; SELECT * FROM events;")
        for process in (first, second):
            print(file=process.stdin, flush=True)
        made = [list(map(float, process.communicate(timeout=120)[0].split())) for process in (first, second)]
        assert (first.returncode, second.returncode) == (0, 0)
    assert min(map(len, made)) > 0
    assert sorted(made[0] + made[1]) == sorted(np.concatenate(Study(DESIGNS, 200, path).result().observations))
    assert not list(tmp_path.glob(".*"))


def test_on_a_network_drive_a_commit_waits_for_the_reader(tmp_path, monkeypatch):
    monkeypatch.setattr("aeajax.selection.storage.locks.is_local", lambda path: False)
    study = Study(DESIGNS, 20, tmp_path / "run.db")
    trial = study.ask()
    with contextlib.closing(sqlite3.connect(tmp_path / "run.db")) as reader, ThreadPoolExecutor(1) as pool:
        assert reader.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        reader.executescript("BEGIN; SELECT * FROM events;")
        told = pool.submit(study.tell, trial, 2.0)
        with pytest.raises(TimeoutError):
            told.result(1.2)
        reader.rollback()
        told.result(60)
    assert observed(study.result()) == [[2.0], [], []]


def test_a_deleted_study_leaves_nothing_to_the_next(tmp_path):
    study = Study(DESIGNS, 20, tmp_path / "old.db")
    study.add(0.3, [1.0, 2.0])
    shutil.copy(tmp_path / "old.db-wal", tmp_path / "run.db-wal")
    with pytest.raises(InputError, match="no run has finished"):
        Study(DESIGNS, 20, tmp_path / "run.db").result()


@pytest.mark.parametrize("in_file", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_an_interruption_at_any_line_leaves_a_sound_study(tmp_path, in_file):
    class Interrupter:
        def __init__(self, lines):
            self.lines = lines

        def __call__(self, frame, event, _):
            if frame.f_code.co_filename.endswith(("ledger.py", "series.py", "runs.py")):
                self.lines -= event == "line"
                if self.lines == 0:
                    raise KeyboardInterrupt
                return self
            return None

    for lines in range(150, 330, 3):
        path = tmp_path / f"{lines}.db" if in_file else None
        before = sys.gettrace()
        sys.settrace(Interrupter(lines))
        try:
            with pytest.raises(KeyboardInterrupt) as caught:
                select(normal, DESIGNS, 15, path=path)
        finally:
            sys.settrace(before)
        with caught.value.study as study:
            while trial := next(iter(study.pending), None) or study.ask():
                study.tell(trial, normal(trial.design, np.random.default_rng(trial.seed)))
            assert observed(study.result()) == observed(select(normal, DESIGNS, 15))


@pytest.mark.parametrize("in_file", [False, True])
def test_errors_can_be_pickled_with_their_study(tmp_path, in_file):
    designs = [lambda: 1, lambda: 2, lambda: 1 / 0]
    with pytest.raises(ZeroDivisionError) as caught:
        select(lambda design, rng: design(), designs, 30, path=tmp_path / "run.db" if in_file else None)
    with pickle.loads(pickle.dumps(caught.value)).study as study:
        assert (study.result().best(), [trial.index for trial in study.pending]) == (2, [2])


def damaged_forms(whole, stride):
    yield from (whole[:size] for size in [*range(0, len(whole), 16 * stride), *range(len(whole) - 9, len(whole))])
    for place in range(0, len(whole), stride):
        if place < 100 or any(whole[max(0, place - 8) : place + 8]):
            yield whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]


@pytest.mark.parametrize("stride", [23, pytest.param(1, marks=pytest.mark.slow)])
def test_damage_is_reported_or_harmless(tmp_path, stride):
    def content():
        with Study(DESIGNS, 30, path, objective="wait") as study:
            return study.result().runs(), study.result().failure_messages, study.pending, study.budget

    whole, reported = (FIXTURES / "study-format-2.db").read_bytes(), 0
    (path := tmp_path / "run.db").write_bytes(whole)
    expected = content()
    for form in damaged_forms(whole, stride):
        path.write_bytes(form)
        try:
            found = content()
        except InputError as error:
            found = expected if str(path) in str(error) and path.read_bytes() == form else error
            reported += 1
        assert found == expected
    assert reported > 1000 / stride


def test_damage_to_format_1_is_named(tmp_path):
    whole, path = (FIXTURES / "study-format-1.db").read_bytes(), tmp_path / "run.db"
    for form in damaged_forms(whole, 7):
        path.write_bytes(form)
        with contextlib.suppress(InputError), Study(DESIGNS, 30, path) as study:
            study.result()
            assert len(form) == len(whole)


def test_a_file_of_format_2_opens_whole(tmp_path):
    """It has 18 told runs (wait = design + number/10), 1 failed, 2 pending, a certificate and a late design."""
    study = Study(DESIGNS, 30, shutil.copy(FIXTURES / "study-format-2.db", tmp_path), objective="wait")
    result = study.result()
    assert (result.counts.sum(), result.tolerance, len(study.pending)) == (18, 0.01, 2)
    assert result.failure_messages == ({"no licence": 1}, {}, {})
    assert result.runs()[0] == {
        "design": "0.3",
        "run": 0,
        "seed": study._journal.first.seeds(1, 0)[0],
        "seed32": 374941040,
        "wait": 0.4,
        "queue": 1,
    }


def test_the_budget_can_grow(tmp_path):
    Study(DESIGNS, 20, tmp_path / "run.db").extend(10)
    assert [Study(DESIGNS, budget, tmp_path / "run.db").budget for budget in (20, 50, 20)] == [30, 50, 50]
    with pytest.raises(InputError, match="budget = 50, not 19"):
        Study(DESIGNS, 19, tmp_path / "run.db")


@pytest.mark.parametrize(
    "change",
    [
        {"designs": DESIGNS[::-1]},
        {"budget": 19},
        {"seed": 1},
        {"minimize": True},
        {"policy": "aea"},
        {"family": Poisson()},
    ],
)
def test_other_settings_are_refused(tmp_path, change):
    settings = {"designs": DESIGNS, "budget": 20, "path": tmp_path / "run.db"}
    Study(**settings)
    with pytest.raises(InputError, match=f"a study with {next(iter(change))} ="):
        Study(**settings | change)


def test_any_objects_are_recognised_again(tmp_path):
    def designs():
        return [{"b": np.int64(2), "a": (1, None)}, np.array([1.5, np.inf]), object(), "'); DROP TABLE events; --"]

    Study(designs(), 20, tmp_path / "run.db").add(designs()[1], 3.0)
    assert_array_equal(Study(designs(), 20, tmp_path / "run.db").result().counts, [0, 1, 0, 0])


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, "not a database"),
        ("CREATE TABLE mine (x)", "another program's"),
        ("PRAGMA user_version = 5", "upgrade aeajax"),
    ],
)
def test_other_files_are_left_alone(tmp_path, script, message):
    path = tmp_path / "run.db"
    if script is None:
        path.write_text("design,value\n" * 50)
    else:
        if "version" in script:
            Study(DESIGNS, 20, path)
        with contextlib.closing(sqlite3.connect(path)) as connection:
            connection.executescript(script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Study(DESIGNS, 20, path)
    assert path.read_bytes() == before


def test_a_file_of_format_1_opens_whole(tmp_path):
    """It has 2 added runs, 20 told (design + number/10), 1 failed, 2 pending, and 5 more budget."""
    study = Study(DESIGNS, 30, shutil.copy(FIXTURES / "study-format-1.db", tmp_path))
    assert (study.budget, study.remaining, study.result().counts.sum()) == (35, 13, 22)
    assert observed(study.result())[0][:3] == [-1.0, 1.0, 0.4]
    assert [(trial.number, trial.seed) for trial in study.pending] == [(21, 4316425559575307), (22, 7070841140173504)]
    assert (tmp_path / "study-format-1.db").read_bytes() == (FIXTURES / "study-format-1.db").read_bytes()
    assert len(study.ask(99)) == 13
    migrated = Study(DESIGNS, 30, tmp_path / "study-format-1.db")
    assert (observed(migrated.result()), len(migrated.pending)) == (observed(study.result()), 15)


@pytest.mark.parametrize(
    ("path", "address"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db?mode=rw"),
        (PureWindowsPath(r"C:\runs\a#.db"), "file:///C:/runs/a%23.db?mode=rw"),
    ],
)
def test_a_windows_path_leaves_the_uris_host_empty(path, address):
    assert store._address(path, "mode=rw") == address


def test_commits_flush_the_drives_cache_on_macos(tmp_path):
    study = Study(DESIGNS, 20, tmp_path / "run.db")
    study.ask()
    assert study._journal.store._one("PRAGMA fullfsync") == 1


@pytest.mark.parametrize("is_local", [False, True])
def test_a_reader_in_a_read_only_folder_follows_the_file(tmp_path, monkeypatch, is_local):
    """The tests may run as root, so the reader is only told that it cannot write, and cannot make a log."""
    monkeypatch.setattr("aeajax.selection.storage.locks.is_local", lambda path: is_local)
    writer, connect, one, changes = Study(DESIGNS, 20, tmp_path / "run.db"), sqlite3.connect, store.FileStore._one, [3]

    def add():
        with monkeypatch.context() as patch, writer:
            patch.setattr("sqlite3.connect", connect)
            writer.add(0.0, np.arange(500.0))

    def connect_without_a_log(address, **options):
        return connect(address if "immutable" in address or not is_local else f"file:{tmp_path}/no/such", **options)

    def one_while_it_changes(own, statement):
        if "integrity" in statement and is_local and changes and changes.pop():
            add()
        return one(own, statement)

    add()
    monkeypatch.setattr("os.access", lambda path, mode: False)
    monkeypatch.setattr("sqlite3.connect", connect_without_a_log)
    monkeypatch.setattr(store.FileStore, "_one", one_while_it_changes)
    with Study(DESIGNS, 20, tmp_path / "run.db") as reader:
        before = reader.result().counts[0]
        add()
        assert (before, reader.result().counts[0]) == (500 + 500 * is_local, before + 500)


def test_no_commit_can_come_during_a_checkpoint(tmp_path, monkeypatch):
    """That is the condition of SQLite's WAL-reset bug. Automatic checkpoints come after the writer's lock is gone."""
    path, connect, connections, outcomes = tmp_path / "run.db", sqlite3.connect, [], []

    def another_writer(statement):
        if "wal_checkpoint" in statement:
            with contextlib.closing(connect(path, timeout=0, isolation_level=None)) as other:
                try:
                    outcomes.append(other.execute("BEGIN IMMEDIATE") and "began")
                except sqlite3.OperationalError as error:
                    outcomes.append(str(error))

    def watched(*arguments, **options):
        connections.append(connection := connect(*arguments, **options))
        connection.set_trace_callback(another_writer)
        return connection

    with Study(DESIGNS, 20, path) as study:
        study.close()
        monkeypatch.setattr(sqlite3, "connect", watched)
        study.add(0.3, [1.0, 2.0])
        assert connections[0].execute("PRAGMA wal_autocheckpoint").fetchall() == [(0,)]
        assert outcomes == ["database is locked"]
        subprocess.run(["cp", path, tmp_path / "alone.db"], check=True)
    assert Study(DESIGNS, 20, tmp_path / "alone.db").result().counts.tolist() == [0, 2, 0]
