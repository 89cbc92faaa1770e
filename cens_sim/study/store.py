"""Every fit that a folder has ever finished, in SQLite, keyed by what determines it."""

import json
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cens_sim.config.study import FORMAT_VERSION
from cens_sim.errors import InputError
from cens_sim.model.arrays import Floats

FILE = "study.sqlite"
APPLICATION_ID = 0x43454E53  # "CENS"
_NONZERO = np.dtype([("column", "<u4"), ("value", "<f8")])
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE latest (manifest TEXT NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE fits (
    series BLOB NOT NULL, replicate INTEGER NOT NULL,
    record TEXT NOT NULL, coef BLOB NOT NULL, checksum INTEGER NOT NULL,
    PRIMARY KEY (series, replicate)
);
COMMIT;
"""


class Record(NamedTuple):
    """A fit. Its coefficients are kept, so that a new metric needs no new fit."""

    status: str
    lam: float | None
    objective: float | None
    gap: float | None
    censored_share: float
    message: str
    scores: dict[str, float]
    coef: bytes


def pack(coef: Floats) -> bytes:
    columns = coef.nonzero()[0]
    packed = np.empty(len(columns), _NONZERO)
    packed["column"], packed["value"] = columns, coef[columns]
    return packed.tobytes()


def unpack(packed: bytes, p: int) -> Floats:
    coef, nonzero = np.zeros(p), np.frombuffer(packed, _NONZERO)
    coef[nonzero["column"]] = nonzero["value"]
    return coef


def _checksum(*fields: object) -> int:
    return zlib.crc32(b"|".join(f if isinstance(f, bytes) else str(f).encode() for f in fields))


class Store:
    """Safe to use from several threads. A missing or empty file reads as an empty store."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._connection: sqlite3.Connection | None = None
        self._lock = threading.RLock()

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator["Store"]:
        with closing(cls(folder)) as store:
            if store.path.exists():
                store._check()
            yield store

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
                self._connection = None

    def manifest(self) -> dict[str, Any] | None:
        """Of the study last started here."""
        for text, checksum in self._select("SELECT manifest, checksum FROM latest"):
            if _checksum(text) != checksum:
                raise self._damaged("its manifest fails its checksum")
            return json.loads(text)
        return None

    def start(self, manifest: dict[str, Any]) -> None:
        if manifest == self.manifest():
            return
        text, new = json.dumps(manifest), self._connection is None
        with self._using() as connection:
            if new:
                connection.executescript(_SCHEMA)
            connection.execute("DELETE FROM latest")
            connection.execute("INSERT INTO latest VALUES (?, ?)", (text, _checksum(text)))

    def holds(self, series: bytes) -> bool:
        return bool(self._select("SELECT 1 FROM fits WHERE series = ? LIMIT 1", series))

    def read(self, series: bytes, replicates: range) -> dict[int, Record]:
        query = (
            "SELECT replicate, record, coef, checksum FROM fits "
            "WHERE series = ? AND replicate >= ? AND replicate < ?"
        )
        records = {}
        for replicate, text, coef, checksum in self._select(
            query, series, replicates.start, replicates.stop
        ):
            if _checksum(series, replicate, text, coef) != checksum:
                raise self._damaged("a fit fails its checksum")
            records[replicate] = Record._make([*json.loads(text), coef])
        return records

    def write(self, fits: Iterable[tuple[bytes, int, Record]]) -> None:
        """Add fits in one transaction: all or none of them survive a crash."""
        rows = [
            (series, replicate, json.dumps(fit[:-1]), fit.coef) for series, replicate, fit in fits
        ]
        with self._using() as connection:
            query = "INSERT OR REPLACE INTO fits VALUES (?, ?, ?, ?, ?)"
            connection.executemany(query, [(*row, _checksum(*row)) for row in rows])

    def _select(self, query: str, *arguments: object) -> list[Any]:
        if self._connection is None:
            return []
        with self._using() as connection:
            return connection.execute(query, arguments).fetchall()

    def _check(self) -> None:
        with self._using() as connection:
            owner, version, pages = (
                connection.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "page_count")
            )
        if pages == 0 and self.path.stat().st_size == 0:
            self.close()
        elif owner != APPLICATION_ID or version < 1:
            raise self._damaged("it was not written by cens-sim")
        elif version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, from a newer cens-sim; this one reads "
                f"version {FORMAT_VERSION}. It is untouched. Upgrade, or choose another folder."
            )
        elif self._select("PRAGMA integrity_check(1)") != [("ok",)]:
            raise self._damaged("it fails SQLite's integrity check")

    @contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        """A transaction. The journal is SQLite's default, which also works on network disks."""
        try:
            with self._lock:
                if self._connection is None:
                    self._connection = sqlite3.connect(
                        self.path, timeout=60, check_same_thread=False
                    )
                with self._connection:
                    yield self._connection
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if any(kind in name for kind in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY")):
                raise OSError(None, str(error), str(self.path)) from None
            raise self._damaged(str(error)[:200]) from None

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} is damaged: {cause}. It is untouched. Restore it from a backup, "
            "move it away to start afresh, or choose another folder."
        )
