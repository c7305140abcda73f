"""A study's log in an SQLite file.

Format 1 (`PRAGMA user_version`). `study` has one row: the settings as JSON, with the designs, and the
policy's latest state. `events` has a row for each ask, tell, failure, added observation and new budget.

Format 2 gives events a `detail` and more kinds (see `Event`), which now also list the designs. The
policy's state moves to `head`, beside a `seal`: a digest of the settings, every event and that state.
A file of format 1 is read as it is, and migrated by the first change. Since aeajax 1.2 the settings name a `test`.

Format 3 adds the events "withdraw", "bounds" and "constraints". A file has format 2 until it holds one.
Format 4, in the same way, adds all other kinds of `Event`, bounds by output, limits on a chance and new tolerances.
"""

import contextlib
import hashlib
import json
import logging
import os
import sqlite3
import tempfile
import time
import urllib.parse
import weakref
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePath
from typing import Any

from aeajax._checks import InputError
from aeajax._output import write_atomically
from aeajax.selection.state.events import Damage, Event, Outcome
from aeajax.selection.storage import locks

FORMAT = 4
_APPLICATION_ID = int.from_bytes(b"aeaj", "big")
_PATIENCE = 30  # seconds of waiting for the file's lock before saying so
_UNLOCKED_TRIES, _LACKS_LOG = 100, (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
_FIRST = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    "CREATE TABLE study (settings TEXT NOT NULL, policy_state BLOB)",
    "CREATE TABLE events (position INTEGER PRIMARY KEY, kind TEXT NOT NULL, design INTEGER, trial INTEGER, value REAL)",
)
_SECOND = (
    "ALTER TABLE events ADD COLUMN detail TEXT",
    "CREATE TABLE head (seal BLOB, policy_state BLOB)",
    "INSERT INTO head SELECT NULL, policy_state FROM study",
    "UPDATE study SET policy_state = NULL",
    "PRAGMA user_version = 2",
)


def _chained(digest: bytes, items: Iterable[Any]) -> bytes:
    for item in items:
        content = item if isinstance(item, bytes) else ascii(item).encode()
        digest = hashlib.blake2b(digest + content, digest_size=16).digest()
    return digest


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


def _journal(path: Path) -> str:
    """With a write-ahead log, readers never block a commit. It needs shared memory, so a local disk."""
    return f"PRAGMA journal_mode = {'WAL' if locks.is_local(path) else 'DELETE'}"


def _address(path: PurePath, query: str) -> str:
    """SQLite takes no host in a URI, so a share's server goes into the path."""
    name = path.as_posix()
    return f"file://{'/' * (name[0] != '/')}{urllib.parse.quote(os.fsencode(name), safe='/:')}?{query}"


class FileStore:
    """A connection that opens on demand. Reads and writes happen inside `transact`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).resolve()
        self._connection: sqlite3.Connection | None = None
        self._guard: sqlite3.Connection | None = None
        self._finalizers: list[Callable[[], Any]] = []
        self._journal: str | None = None  # its mode, from the first write on
        self._verified: tuple[int, bytes] | None = None  # how many events have been read, and their digest

    def __reduce__(self) -> tuple[Any, ...]:
        return FileStore, (self.path,)

    def _beside(self, suffix: str) -> Path:
        return self.path.with_name(self.path.name + suffix)

    def create(self, settings: dict[str, Any]) -> None:
        """Make the file if there is none. It appears whole, so an empty file is never one of ours."""
        if self.path.exists():
            return
        text = json.dumps(settings)
        try:
            with locks.creating(self.path), tempfile.TemporaryDirectory(prefix=".", dir=self.path.parent) as scratch:
                if self.path.exists():
                    return
                with contextlib.closing(sqlite3.connect(draft := Path(scratch, "new"), isolation_level=None)) as new:
                    new.execute("PRAGMA synchronous = OFF")
                    new.executescript(";".join(_FIRST))
                    new.execute("INSERT INTO study VALUES (?, NULL)", [text])
                    new.executescript(";".join(_SECOND))
                    new.execute("UPDATE head SET seal = ?", [_chained(b"", [text, None])])
                    new.execute(_journal(self.path))
                for suffix in ("-wal", "-shm", "-journal"):  # of a deleted study; SQLite would apply them
                    self._beside(suffix).unlink(missing_ok=True)
                write_atomically(self.path, draft.read_bytes())
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot make the study file {self.path}: {getattr(error, 'strerror', error)}") from None

    def _execute(self, statement: str, *parameters: Any) -> sqlite3.Cursor:
        assert self._connection is not None
        return self._connection.execute(statement, parameters)

    def _one(self, statement: str) -> Any:
        rows = self._execute(statement).fetchall()
        if len(rows) != 1:
            raise Damage(f"{statement} gives {len(rows)} rows")
        return rows[0][0]

    def _is_recovering(self) -> bool:
        with contextlib.suppress(OSError):
            return self._beside("-journal").exists() or self._beside("-wal").stat().st_size > 0
        return False

    def _opened(self, query: str, timeout: float) -> sqlite3.Connection:
        address = _address(self.path, query)
        connection = sqlite3.connect(address, timeout=timeout, isolation_level=None, check_same_thread=False, uri=True)
        self._finalizers.append(weakref.finalize(self, connection.close))
        return connection

    def _connect(self, query: str) -> None:
        # Only SQLite may open the file: closing it anywhere else in the process would drop SQLite's locks.
        if not self.path.is_file():
            raise InputError(f"cannot use {self.path} as a study file: there is no such file")
        if not (size := self.path.stat().st_size):
            raise InputError(f"{self.path} is empty, so any study in it is lost; delete it to start afresh")
        self._connection = self._opened(query, timeout=0.5)
        try:
            # EXTRA also syncs the folder once a rollback journal is gone, so that a commit outlasts a power cut.
            self._execute("PRAGMA synchronous = EXTRA")
            self._execute("PRAGMA fullfsync = ON")  # on macOS, a plain sync stops at the drive's cache
            self._execute("PRAGMA wal_autocheckpoint = 0")  # see `_checkpoint`
            if size % self._one("PRAGMA page_size") and not self._is_recovering():
                raise Damage("it has been cut short")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection, self._guard, self._journal = None, None, None
        while self._finalizers:
            self._finalizers.pop()()

    def _checkpoint(self) -> None:
        """Copy the write-ahead log into the file, so that the file alone is whole unless a reader holds it back.

        SQLite before 3.51.3 can lose commits if a checkpoint begins while another connection commits and so restarts
        the log: the "WAL-reset bug" of https://sqlite.org/wal.html. So a second connection holds the writers' lock
        meanwhile. If another writer has that lock, the checkpoint is left to it. The commit stands in any case.
        """
        with contextlib.suppress(sqlite3.Error):
            self._guard = self._guard or self._opened("mode=rw", timeout=0)
            try:
                self._guard.execute("BEGIN IMMEDIATE")
                self._execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            finally:
                self._guard.rollback()

    def _attempt(self, work: Callable[[], Outcome], write: bool, query: str = "mode=rw") -> Outcome:
        if self._connection is None:
            self._connect(query)
        assert self._connection is not None
        for connection in filter(None, (self._connection, self._guard)):
            connection.rollback()  # whatever an interruption has left open
        if write and not self._journal:
            self._journal = self._one(_journal(self.path))
        with self._connection:
            self._execute("BEGIN IMMEDIATE" if write else "BEGIN")
            outcome = work()
        if write and self._journal == "wal":
            self._checkpoint()
        return outcome

    def _stamp(self) -> tuple[Any, ...]:
        status = self.path.stat()
        return status.st_mtime_ns, status.st_size, self._is_recovering()

    def _read(self, work: Callable[[], Outcome]) -> Outcome:
        """In a folder that cannot be written, SQLite cannot make the files that a write-ahead log needs. While no
        writer has made them, the file is read without locks, and again if it has changed meanwhile."""
        tries = _UNLOCKED_TRIES
        while True:
            try:
                return self._attempt(work, False)
            except sqlite3.OperationalError as error:
                if _code(error) not in _LACKS_LOG or os.access(self.path.parent, os.W_OK) or not (tries := tries - 1):
                    raise
            self.close()
            if not (before := self._stamp())[-1]:
                try:
                    return self._attempt(work, False, "immutable=1")
                except (Damage, UnicodeDecodeError, sqlite3.Error):
                    if self._stamp() == before:
                        raise
                finally:
                    self.close()
            time.sleep(0.02)

    def transact(self, work: Callable[[], Outcome], write: bool) -> Outcome:
        """All or nothing. Writers take turns, and wait as long as it takes: giving up would lose a run."""
        speak_at = time.monotonic() + _PATIENCE
        while True:
            try:
                return self._attempt(work, True) if write else self._read(work)
            except (Damage, UnicodeDecodeError) as error:
                raise self.damaged(error) from None
            except sqlite3.Error as error:
                if (code := _code(error)) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
                    raise self.damaged(error) from None
                if code != sqlite3.SQLITE_BUSY:
                    raise InputError(f"cannot use {self.path} as a study file: {error}; nothing was changed") from error
            time.sleep(0.01)
            if time.monotonic() > speak_at:
                logging.getLogger("aeajax").warning("waiting for another program to release %s", self.path)
                speak_at = float("inf")

    def damaged(self, reason: object) -> InputError:
        return InputError(f"{self.path} is damaged ({reason!s:.200}); it was left as it is. Restore a copy of it")

    def _version(self) -> int:
        return self._one("PRAGMA user_version")

    def settings(self) -> Any:
        """The stored settings, after checking the file's structure."""
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database, or damaged; choose another path")
        if (version := self._version()) > FORMAT:
            raise InputError(f"{self.path} has format {version} and this aeajax reads up to {FORMAT}; upgrade aeajax")
        if (verdict := self._one("PRAGMA integrity_check(1)")) != "ok":
            raise Damage(" ".join(verdict.split()))
        if self._one("SELECT count(*) FROM sqlite_master WHERE name = 'head'") != min(version - 1, 1):
            raise Damage(f"its tables are not those of format {version}")
        try:
            return json.loads(self._one("SELECT settings FROM study"))
        except (TypeError, ValueError):
            raise Damage("its settings cannot be read") from None

    def events(self, start: int) -> list[Event]:
        """The events from this position on, checked against the seal."""
        if self._verified is None or self._verified[0] > start:
            self._verified = 0, _chained(b"", [self._one("SELECT settings FROM study")])
        (done, digest), sealed = self._verified, self._version() > 1
        columns = f"position, kind, design, trial, value, {'detail' if sealed else 'NULL'}"
        rows = self._execute(f"SELECT {columns} FROM events WHERE position >= ? ORDER BY position", done).fetchall()
        digest = _chained(digest, rows)
        if [row[0] for row in rows] != list(range(done, done + len(rows))):
            raise Damage("events are missing")
        if sealed and self._one("SELECT seal FROM head") != _chained(digest, [self.policy_state()]):
            raise Damage("its content does not match its checksum")
        self._verified = done + len(rows), digest
        return [Event(*row[1:]) for row in rows[start - done :]]

    def policy_state(self) -> bytes | None:
        return self._one(f"SELECT policy_state FROM {'head' if self._version() > 1 else 'study'}")

    def append(self, events: Sequence[Event], policy_state: bytes | None) -> None:
        """Log events after those just read, with the policy's new state if there is one."""
        assert self._connection is not None
        assert self._verified is not None
        for statement in _SECOND if (version := self._version()) < 2 else ():
            self._execute(statement)
        if (needed := max(event.least_format for event in events)) > max(version, 2):
            self._execute(f"PRAGMA user_version = {needed}")
        done, digest = self._verified
        # SQLite drops the sign of a zero.
        rows = [(n, *e._replace(value=None if e.value is None else e.value + 0.0)) for n, e in enumerate(events, done)]
        self._connection.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)", rows)
        state = policy_state or self.policy_state()
        self._execute("UPDATE head SET seal = ?, policy_state = ?", _chained(digest, [*rows, state]), state)
