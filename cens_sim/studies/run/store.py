"""The store: an SQLite file in a study's folder that holds every fit ever finished there.

Each fit is kept as a `Record`, which is filed under its replicate and its series. A series is the
fits of one estimator to one design, and its key is a hash of all the settings and code that
determine them.
"""

import json
import math
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import INTERCEPT, Estimate, Intervals
from cens_sim.files import can_lock
from cens_sim.messages import Message
from cens_sim.model.arrays import Floats
from cens_sim.returned import named_numbers
from cens_sim.studies.config.study import FORMAT_VERSION
from cens_sim.studies.config.voice import as_keys
from cens_sim.studies.plugins.plugin import digest
from cens_sim.studies.simulation.metrics import METRICS, negligible
from cens_sim.studies.simulation.sample import SAME_DATA, Sample

FILE = "study.sqlite"
LOCK_FILE = "study.lock"
MARKER_FILE = "study.lock.held"  # in place of the lock, on a file system that has none
LOCK_SECONDS = 0.5  # time for the workers of a killed run to exit
APPLICATION_ID = 0x43454E53  # "CENS"
PAGE = 256  # replicates that are read at once

# The statements that lead to each format from the one before. A new file runs them all.
_MIGRATIONS = {
    1: [
        f"PRAGMA application_id = {APPLICATION_ID}",
        "CREATE TABLE latest (manifest TEXT NOT NULL, checksum INTEGER NOT NULL)",
        """CREATE TABLE fits (
            series BLOB NOT NULL, replicate INTEGER NOT NULL,
            record TEXT NOT NULL, coef BLOB NOT NULL, checksum INTEGER NOT NULL,
            PRIMARY KEY (series, replicate)
        )""",
    ],
    2: [
        "CREATE TABLE environments (name TEXT PRIMARY KEY, description TEXT NOT NULL)",
        # The last manifest is all that format 1 knows of the versions that its fits were made with.
        "INSERT INTO environments SELECT '', manifest FROM latest",
        "ALTER TABLE fits ADD COLUMN environment TEXT NOT NULL DEFAULT ''",
        "CREATE TABLE origin (file TEXT, pickle BLOB)",
    ],
}

_NONZERO = np.dtype([("column", "<u4"), ("value", "<f8")])  # a stored coefficient
# These parts of an estimate have fields of their own in a record, or are not worth storing.
_NOT_DETAILS = {
    *("coef", "status", "lam", "objective", "gap", "curve", "local"),
    *("checks", "notes", "extras"),  # the last two are stored only if there are any
}
# Metrics that are defined as they were in format 1, and that change whenever the data do.
_DATA_CHECKS = "estimation_l1", "estimation_l2", "prediction_mse", "prediction_rmse", "excess_risk"

Environment = dict[str, Any]  # the package versions and the platform that a fit was made with


class Record(NamedTuple):
    """A fit, or a failure to fit, with its scores. Format 1 had no `details` or `environment`.

    Attributes:
        message: Why the fit failed, if it did.
        scores: Under a metric's key, its value, or a message that says why it has none. Under a
            tracked term's key, the numbers of a `TermScore`.
        details: The rest of the estimate and the data's `fingerprint`. A failure has its
            `traceback`, or the `timeout` that it ran into.
        coef: The columns and values of the coefficients that are not zero.
        environment: The store's name for the package versions used. None until it is stored.
    """

    status: str
    lam: float | None
    objective: float | None
    gap: float | None
    censored_share: float
    message: str
    scores: dict[str, Any]
    details: dict[str, Any]
    coef: bytes
    environment: str | None = None

    @classmethod
    def of(cls, fit: Estimate, sample: Sample) -> "Record":
        """Return the record of a fit to this sample, with no scores yet."""
        details = {
            name: _to_json(value)
            for name, value in vars(fit).items()
            if value is not None and name not in _NOT_DETAILS
        }
        if fit.notes:
            details["notes"] = _to_json(fit.notes)
        if fit.extras:
            details["extras"] = named_numbers(fit.extras, "extras")
        details["fingerprint"] = sample.fingerprint
        numbers = fit.lam, fit.objective, fit.gap, sample.censored_share
        return cls(fit.status, *numbers, "", {}, details, _pack(fit.coef))

    @classmethod
    def failure(cls, sample: Sample) -> "Record":
        """Return the record of a failure on this sample. Add its cause with `failed`."""
        details = {"fingerprint": sample.fingerprint}
        return cls("failed", None, None, None, sample.censored_share, "", {}, details, b"")

    def failed(self, message: str, **details: Any) -> "Record":
        """Return a copy that says why the fit failed."""
        return self._replace(message=message, details=self.details | details)

    def scored(self, scores: dict[str, Any]) -> "Record":
        """Return a copy of the record with these values of metrics added."""
        return self._replace(scores=self.scores | scores)

    def estimate(self, p: int) -> Estimate:
        """Rebuild the estimate, which had p coefficients."""
        parts = {name: part for name, part in self.details.items() if name != "fingerprint"}
        parts |= {"lam": self.lam, "objective": self.objective, "gap": self.gap}
        return _from_json(Estimate, parts | {"coef": _unpack(self.coef, p), "status": self.status})

    def was_fitted_to(self, sample: Sample) -> bool:
        """Say whether this sample holds the data that the stored fit was made on.

        A checksum of the data decides. The oldest stores have none, so there the censored share and
        the fit's errors are recomputed and compared.
        """
        if "fingerprint" in self.details:
            return abs(self.details["fingerprint"] - sample.fingerprint) <= SAME_DATA
        if self.censored_share != sample.censored_share:
            return False
        fit, rounding = self.estimate(len(sample.beta)), 1e-6 * abs(sample.beta).sum()
        return all(
            math.isclose(float(METRICS[name].evaluate(sample, fit) or 0), score, rel_tol=1e-6)
            for name in _DATA_CHECKS
            if (score := self.scores.get(name, 0)) > rounding
        )


class TermScore(NamedTuple):
    """How one fit did on one tracked coefficient. None stands for what the fit does not give.

    Attributes:
        error: The estimate minus the truth.
        covered: 1 if the confidence interval contains the truth, and otherwise 0.
        width: The interval's width, if that is finite.
        se: The standard error.
        rejected: 1 if the interval excludes zero, and otherwise 0.
        low_error: The interval's low end minus the truth, if that is finite.
        truth: The true value in this replicate.
        selected: 1 if the estimate is not zero, and otherwise 0.
        high_error: The interval's high end minus the truth, if that is finite.
    """

    error: float | None = None
    covered: float | None = None
    width: float | None = None
    se: float | None = None
    rejected: float | None = None
    low_error: float | None = None
    truth: float | None = None
    selected: float | None = None
    high_error: float | None = None

    @classmethod
    def of(cls, term: str, sample: Sample, fit: Estimate) -> "TermScore":
        """Compare a fit's estimate and interval for a term, such as "x1", with the truth."""
        if (truth := sample.truth(term)) is None:
            return cls()
        if (column := sample.term(term)) is None:  # the term is σ, whose interval is of its log
            if not fit.sigma or fit.scale_coef is not None:
                return cls(truth=truth)
            value, selected = fit.sigma, None
            se, *ends = _interval_of(INTERCEPT, fit.intervals and fit.intervals.scale)
            se, (low, high) = value * se, np.exp(np.minimum(ends, 700)).tolist()
        else:
            value = float(fit.intercept) if column == INTERCEPT else fit.coef.item(column)
            selected = float(abs(value) > negligible(sample))
            se, low, high = _interval_of(column, fit.intervals)
        score = cls(value - truth, se=_if_finite(se), truth=truth, selected=selected)
        if math.isnan(high - low):
            return score
        return score._replace(
            covered=float(low <= truth <= high),
            width=_if_finite(high - low),
            rejected=float(not low <= 0 <= high),
            low_error=_if_finite(low - truth),
            high_error=_if_finite(high - truth),
        )

    @staticmethod
    def key(term: str) -> str:
        """Return the key under which a coefficient's error and coverage are stored with a fit."""
        return f"term {term}"

    @property
    def is_complete(self) -> bool:
        """Whether this score has all that reports need. Earlier releases stored less."""
        return self.error is None or self.truth is not None


def _interval_of(term: int, intervals: Intervals | None) -> tuple[float, float, float]:
    """Return a term's standard error and the ends of its interval, with NaN for what it lacks."""
    if not intervals or term not in intervals.terms:
        return math.nan, math.nan, math.nan
    place = intervals.terms.index(term)
    return intervals.se.item(place), intervals.low.item(place), intervals.high.item(place)


class StoredFit(NamedTuple):
    """A fit's record, with the series and the replicate that it is filed under."""

    series: bytes
    replicate: int
    record: Record


class Origin(NamedTuple):
    """Where a study's functions are: in its config file, or in its pickle. See origin.py."""

    file: str | None = None
    pickle: bytes | None = None


class Store:
    """A folder's stored fits, and the manifest that describes its study.

    Reading never changes the file. The first write creates it, or upgrades an older format.
    """

    def __init__(self, database: "_Database") -> None:
        self._database, self.path = database, database.path

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator["Store"]:
        """Open a folder's store for reading. A store that does not exist is read as empty."""
        with closing(_Database(folder / FILE)) as database:
            database.check()
            (store := cls(database))._check_environments()
            yield store

    def manifest(self) -> dict[str, Any] | None:
        """Return the manifest of the study that was last started in this folder, if any."""
        for text, checksum in self._database.select("SELECT manifest, checksum FROM latest"):
            if _checksum(text) != checksum:
                raise self._database.damaged("its manifest fails its checksum")
            return json.loads(text)
        return None

    def origin(self) -> Origin:
        """Return the config file or the pickle from which the folder's study was run, if known."""
        rows = self._database.select("SELECT * FROM origin") if self._database.version > 1 else []
        return Origin(*rows[0]) if rows else Origin()

    def set_study(self, manifest: dict[str, Any], origin: Origin) -> None:
        """Record which study the folder now belongs to. Other studies' fits stay."""
        if (manifest, origin) == (self.manifest(), self.origin()):
            return
        text = json.dumps(manifest)
        with self._database.transaction() as connection:
            connection.execute("DELETE FROM latest")
            connection.execute("INSERT INTO latest VALUES (?, ?)", (text, _checksum(text)))
            connection.execute("DELETE FROM origin")
            connection.execute("INSERT INTO origin VALUES (?, ?)", origin)

    def count(self, series: bytes, replicates: int) -> int:
        """Count the stored fits under `series`, one design and estimator, up to `replicates`."""
        query = "SELECT count(*) FROM fits WHERE series = ? AND replicate <= ?"
        return sum(count for (count,) in self._database.select(query, series, replicates))

    def read(self, series: bytes, replicates: range) -> dict[int, Record]:
        """Return the stored fits under `series`, one design and estimator, by replicate."""
        query = (
            f"SELECT replicate, record, coef, checksum, {self._environment_column} FROM fits "
            "WHERE series = ? AND replicate >= ? AND replicate < ?"
        )
        rows = self._database.select(query, series, replicates.start, replicates.stop)
        records = {}
        for replicate, text, coef, checksum, environment in rows:
            if _checksum(series, replicate, text, coef) != checksum:
                raise self._database.damaged("a fit fails its checksum")
            fields = json.loads(text)
            if not isinstance(fields[-2], dict):  # a record of format 1 has no details
                fields.append({})
            records[replicate] = Record(*fields, coef, environment)  # type: ignore[call-arg]
        return records

    def write(self, fits: Iterable[StoredFit], environment: Environment) -> None:
        """Store fits in one transaction, with the package versions and platform that made them.

        A fit that has only gained a metric keeps its original versions.
        """
        name, rows = _name_of(environment), []
        for series, replicate, record in fits:
            row = series, replicate, json.dumps(record[:-2]), record.coef
            made_in = name if record.environment is None else record.environment
            rows.append((*row, _checksum(*row), made_in))
        with self._database.transaction() as connection:
            query = "INSERT OR IGNORE INTO environments VALUES (?, ?)"
            connection.execute(query, (name, json.dumps(environment)))
            connection.executemany("INSERT OR REPLACE INTO fits VALUES (?, ?, ?, ?, ?, ?)", rows)

    def discard(self, many_series: Iterable[bytes]) -> None:
        """Delete every fit stored under these keys, each of which is one design and estimator."""
        with self._database.transaction() as connection:
            connection.executemany("DELETE FROM fits WHERE series = ?", zip(many_series))

    def first_replicates(self, series: bytes, replicates: int) -> dict[str, int]:
        """Return, for each set of package versions, the first replicate that was fitted with it.

        Only the fits under `series`, one design and estimator, up to `replicates` are looked at.
        """
        query = (
            f"SELECT {self._environment_column} AS made_in, min(replicate) FROM fits "
            "WHERE series = ? AND replicate <= ? GROUP BY made_in"
        )
        return dict(self._database.select(query, series, replicates))

    def extras(self, series: bytes, replicates: int) -> set[str]:
        """Return the names of the extra numbers in the fits under `series`, up to `replicates`."""
        query = "SELECT count(*) FROM fits WHERE series = ? AND instr(record, '\"extras\"')"
        if not any(count for (count,) in self._database.select(query, series)):
            return set()
        return {
            name
            for page in pages(range(1, replicates + 1))
            for record in self.read(series, page).values()
            for name in record.details.get("extras", ())
        }

    def environments(self) -> dict[str, Environment]:
        """Return each set of package versions and platform that made some fit, the oldest first."""
        query = "SELECT name, description FROM environments ORDER BY rowid"
        if self._database.version == 1:
            query = "SELECT '', manifest FROM latest"
        found = {}
        for name, text in self._database.select(query):
            try:
                described = json.loads(text)
                found[name] = {"versions": dict(described["versions"])}
                found[name]["platform"] = described["platform"]
                # A name is also a checksum, except for the nameless entry from format 1.
                is_intact = _name_of(described) == name if name else "config" in described
            except (ValueError, LookupError, TypeError):
                is_intact = False
            if not is_intact:
                raise self._database.damaged("its list of package versions fails its checksum")
        return found

    def _check_environments(self) -> None:
        """Refuse a store in which the package versions of some fit are damaged or lost."""
        used = self._database.select(f"SELECT DISTINCT {self._environment_column} FROM fits")
        if {name for (name,) in used} - self.environments().keys():
            raise self._database.damaged("it has lost the package versions of some fits")

    @property
    def _environment_column(self) -> str:
        return "environment" if self._database.version > 1 else "''"


@contextmanager
def locked_store(folder: Path) -> Iterator[Store]:
    """Open a folder's store for writing, and keep other runs out of the folder meanwhile.

    The system frees a real lock however a run ends. A marker file may outlive a killed run.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / LOCK_FILE).touch()
    lock: BaseFileLock = FileLock(folder / LOCK_FILE, timeout=LOCK_SECONDS)
    advice = "wait, or choose another"
    if not can_lock(folder / LOCK_FILE):  # filelock's own fallback knows only ENOSYS
        lock = SoftFileLock(folder / MARKER_FILE, timeout=LOCK_SECONDS)
        advice += f". If that run was killed, delete {folder / MARKER_FILE}"
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise InputError(f"{folder} is in use by another run; {advice}") from None
        yield stack.enter_context(Store.open(folder))


def pages(replicates: range) -> Iterator[range]:
    """Split a range of replicates into pieces that are small enough to read at once."""
    return (replicates[start : start + PAGE] for start in range(0, len(replicates), PAGE))


class _Database:
    """The connection to the SQLite file, with SQLite's errors turned into messages for users."""

    def __init__(self, path: Path) -> None:
        self.path, self.version = path, 0  # version 0 is a file that is missing or empty
        self._connection: sqlite3.Connection | None = None
        self._lock = RLock()  # joblib asks for the next batch, and so reads, from its own thread

    def check(self) -> None:
        """Read the file's format version. Refuse a file that is foreign, newer or damaged."""
        if not self.path.exists():
            return
        with self._connected() as connection:
            owner, version, size = (
                connection.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "page_count")
            )
        if size == 0 and self.path.stat().st_size == 0:
            return
        if owner != APPLICATION_ID or version < 1:
            raise self.damaged("it was not written by cens-sim")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, from a newer cens-sim; this one reads "
                f"version {FORMAT_VERSION}. It is untouched. Upgrade, or choose another folder."
            )
        self.version = version
        if self.select("PRAGMA integrity_check(1)") != [("ok",)]:
            raise self.damaged("it fails SQLite's integrity check")

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
                self._connection = None

    def select(self, query: str, *arguments: object) -> list[Any]:
        if self.version == 0:
            return []
        with self._connected() as connection:
            return connection.execute(query, arguments).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Begin a write, after upgrading the format. A crash keeps all of it, or none."""
        with self._connected() as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            for version in range(self.version + 1, FORMAT_VERSION + 1):
                for statement in (*_MIGRATIONS[version], f"PRAGMA user_version = {version}"):
                    connection.execute(statement)
            yield connection
        self.version = FORMAT_VERSION

    def damaged(self, cause: str) -> InputError:
        """Return the error that tells the user that the file is damaged, and what to do."""
        return InputError(
            f"{self.path} is damaged: {cause}. It is untouched. Restore it from a backup, "
            "move it away to start afresh, or choose another folder."
        )

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock:
                self._connection = self._connection or self._connect()
                yield self._connection
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if any(kind in name for kind in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY")):
                raise OSError(None, str(error), str(self.path)) from None
            raise self.damaged(str(error)[:200]) from None

    def _connect(self) -> sqlite3.Connection:
        """Connect with SQLite's default journal, which also works on network disks."""
        connect = partial(sqlite3.connect, isolation_level=None, check_same_thread=False)
        lock = self.path.with_name(LOCK_FILE)  # a store that was copied may have come without it
        if can_lock(lock if lock.exists() else self.path, "lockf"):
            return connect(self.path, timeout=60)
        address = f"{self.path.absolute().as_uri()}?nolock=1"  # the marker file admits one writer
        return connect(address, uri=True)


def _name_of(environment: Environment) -> str:
    return digest(environment)[:8]


def _checksum(*fields: object) -> int:
    return zlib.crc32(b"|".join([f if type(f) is bytes else str(f).encode() for f in fields]))


def _if_finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _to_json(value: Any) -> Any:
    if isinstance(value, Message):
        return value.worded(as_keys)
    if isinstance(value, tuple):
        return list(map(_to_json, value))
    if isinstance(value, Intervals):
        value = vars(value)
    if isinstance(value, dict):
        return {name: _to_json(part) for name, part in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _from_json(kind: Any, value: Any) -> Any:
    """Rebuild a part of an estimate from its JSON form, as the type that it is declared with."""
    if not isinstance(value, list | dict):
        return value
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if isinstance(value, dict) and kind in (Estimate, Intervals):
        return kind(**{name: _from_json(_types(kind)[name], part) for name, part in value.items()})
    if isinstance(value, dict):
        return {name: _from_json(get_args(kind)[1], part) for name, part in value.items()}
    if get_origin(kind) is tuple:
        return tuple(_from_json(get_args(kind)[0], part) for part in value)
    return np.array(value, float) if kind == Floats else kind(*value)


_types = cache(get_type_hints)


def _pack(coef: Floats) -> bytes:
    """Return the positions and values of the non-zero coefficients, as bytes."""
    columns = coef.nonzero()[0]
    packed = np.empty(len(columns), _NONZERO)
    packed["column"], packed["value"] = columns, coef[columns]
    return packed.tobytes()


def _unpack(packed: bytes, p: int) -> Floats:
    coef, nonzero = np.zeros(p), np.frombuffer(packed, _NONZERO)
    coef[nonzero["column"]] = nonzero["value"]
    return coef
