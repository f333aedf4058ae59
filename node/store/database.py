"""Opening the database, SQLite or PostgreSQL, and running transactions on it."""

import logging
import random
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import schema
from leadwire.node.store.folder import RECEIVER_DATABASE, private_file, state_folder
from leadwire.transport import watchdog

log = logging.getLogger(__name__)

FROZEN_S = 60  # after this, PostgreSQL frees the locks of a receiver whose host has died
PATIENCE_S = 60.0  # how long a transaction waits for a lock
DAEMON_PATIENCE_S = 8.0  # a daemon tries again, and meanwhile says what holds it up
# A PostgreSQL host that has gone without a word is noticed within about 20 s.
DEAD_PEER = {
    "keepalives_idle": 5,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
}
# A segment is 1 to 3 kB. SQLite splits a row only if it exceeds a page, so with the usual 4 kB
# up to half of each page stays empty.
PAGE_BYTES = 1024
LOG_BYTES = 4_000_000  # the write-ahead log is copied into the database when it is this long
MOST_PAGES = 2**32 - 2  # all that the format allows; older versions stop at a quarter by default
LOCK_NOT_AVAILABLE = "55P03"
OLDEST_WRITER = sa.text(
    "SELECT pid, application_name, extract(epoch FROM now() - xact_start) FROM pg_stat_activity"
    " WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_xid IS NOT NULL"
    " ORDER BY xact_start LIMIT 1"
)


class StoreUnavailable(LeadwireError):
    """The database is down, full or damaged. Nothing was committed, so trying again is safe."""

    def __init__(self, database: str, cause: str) -> None:
        super().__init__(f"cannot use the database {database}: {cause}")
        self.cause = cause


class Store:
    """One database, safe to share between threads and to open from several processes."""

    def __init__(self, url: str, patience_s: float = PATIENCE_S) -> None:
        self.url = url
        self.wakers: list[threading.Event] = []  # set when a transaction that was hurried commits
        self.engine = _engine(url, patience_s)
        self._sqlite = self.engine.dialect.name == "sqlite"
        try:
            with self.reading() as db:
                found = schema.version(db)
            self.is_new = found is None
            if self._sqlite:
                with self.connection() as db:
                    db.exec_driver_sql(f"PRAGMA page_size = {PAGE_BYTES}")  # if it is new
                    db.exec_driver_sql("PRAGMA journal_mode = WAL")
            if found != schema.REVISION:
                self._upgrade()
        except BaseException:
            self.close()
            raise

    @property
    def name(self) -> str:
        """Which database this is, without its password."""
        url = self.engine.url.set(drivername=self.engine.dialect.name, query={})
        return str(url.database) if self._sqlite else url.render_as_string(hide_password=True)

    def _upgrade(self) -> None:
        """An older receiver would go on writing in the old form, so it has to stop first."""
        deadline_s = time.monotonic() + schema.COMPANY_S
        while other := self._older_user():
            if time.monotonic() > deadline_s:
                raise LeadwireError(
                    f"the database {self.name} needs an upgrade, but {other} is using it; "
                    "stop the older receiver, then try again"
                )
            time.sleep(random.uniform(0.05, 0.3))  # out of step with others who do the same
        with self.writing() as db:
            schema.upgrade(db)

    def _older_user(self) -> str | None:
        with self.reading() as db:
            if schema.version(db) in (None, schema.REVISION):
                return None
            if not self._sqlite:
                return schema.older_session(db)
        self.engine.dispose()
        return "another program" if schema.is_open_elsewhere(Path(self.name)) else None

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A transaction that sees one moment throughout, and blocks no writer."""
        with self.connection() as db:
            if self._sqlite:
                db.exec_driver_sql("BEGIN")
            else:
                db.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield db

    @contextmanager
    def writing(self, *, durable: bool = True) -> Iterator[sa.Connection]:
        """A transaction that commits when the block ends. SQLite runs one at a time.

        It then survives a power cut, unless `durable` is off for work that can be done again.
        """
        with self.connection() as db:
            if self._sqlite:
                db.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                db.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                db.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = '{FROZEN_S}s'")
                if not durable:
                    db.exec_driver_sql("SET LOCAL synchronous_commit = off")
            yield db
            db.commit()
            if db.info.pop("hurried", False):
                for waker in self.wakers:
                    waker.set()

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @contextmanager
    def connection(self) -> Iterator[sa.Connection]:
        """A connection outside any transaction of ours."""
        try:
            with self.engine.connect() as db:
                yield db
        except (sa.exc.IntegrityError, sa.exc.DataError):
            raise  # the fault of one row, not of the database
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            raise StoreUnavailable(self.name, self._cause(getattr(error, "orig", error))) from error

    def _cause(self, error: Exception) -> str:
        cause = str(error).partition("\n")[0]
        kind = getattr(error, "sqlite_errorname", "")
        if kind.startswith("SQLITE_BUSY"):
            return f"{cause}: another program is writing to it and has not finished"
        if kind.startswith("SQLITE_CORRUPT"):
            return f"{cause}; `leadwire backup` copies what can still be read"
        if getattr(error, "sqlstate", "") == LOCK_NOT_AVAILABLE:
            cause = "another session holds a lock and has not committed"
            with suppress(sa.exc.SQLAlchemyError), self.engine.connect() as db:
                for pid, program, age_s in db.execute(OLDEST_WRITER):
                    since = f", open for {age_s:.0f} s" if age_s else ""  # hidden from other roles
                    cause += f"; the oldest is process {pid} ({program or 'unnamed'}{since})"
        return cause


def open_store(
    state: Path | None,
    url: str | None = None,
    *,
    create: bool = True,
    patience_s: float = PATIENCE_S,
) -> Store:
    """The store that `--state` and `--db` name. Without `create`, a mistyped name is refused."""
    if not url:
        path = state_folder(state, create=create).resolve() / RECEIVER_DATABASE
        if not (create or path.exists()):
            raise LeadwireError(f"no receiver has used {path.parent}; check --state or --db")
        url = sa.URL.create("sqlite", database=str(path)).render_as_string()
    elif not create and url.startswith("sqlite:///"):
        file = Path(sa.make_url(url).database or "")
        if not file.exists():
            raise LeadwireError(f"there is no database {file}; check --db")
    return Store(url, patience_s)


@contextmanager
def one_turn(beat: watchdog.Heartbeat) -> Iterator[None]:
    """A turn of a loop whose work is all in the database, so that trying again is safe.

    A failure is logged once, and stays the loop's trouble until a turn succeeds.
    """
    try:
        yield
    except Exception as error:
        cause = error.cause if isinstance(error, StoreUnavailable) else ""
        if not beat.trouble:
            log.error("%s is held up: %s", beat.name, error, exc_info=not cause)
        beat(f"{beat.name} is held up: {cause or 'the log says why'}")
    else:
        beat()


def hurry(db: sa.Connection) -> None:
    """What this transaction writes is urgent: wake the threads that pass it on, once it commits."""
    db.info["hurried"] = True


def insert(db: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that offers `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)


def _engine(text: str, patience_s: float) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgresql", "postgres"):
        try:
            engine = sa.create_engine(
                url.set(drivername="postgresql+psycopg"),
                hide_parameters=True,  # they would put keys and names in a log
                max_overflow=25,  # the web page and forwarding share the pool
                pool_timeout=patience_s,
                connect_args={
                    "connect_timeout": 10,
                    "client_encoding": "utf8",
                    "application_name": schema.APPLICATION,
                    **DEAD_PEER,
                },
            )
        except ImportError:
            raise LeadwireError(
                "PostgreSQL needs a driver: pip install 'psycopg[binary]'"
            ) from None
        sa.event.listen(engine, "connect", partial(_configure_postgresql, patience_s))
        return engine
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise LeadwireError("--db takes postgresql://USER@HOST/NAME or sqlite:///PATH")
    if sqlite3.sqlite_version_info < (3, 35):
        raise LeadwireError(
            f"this Python has SQLite {sqlite3.sqlite_version}, and 3.35 is needed; "
            "use a newer Python, or PostgreSQL"
        )
    private_file(Path(str(url.database)))
    engine = sa.create_engine(
        url,
        hide_parameters=True,
        max_overflow=-1,
        connect_args={"timeout": patience_s, "isolation_level": None},
    )
    sa.event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_postgresql(patience_s: float, connection: Any, record: object) -> None:
    connection.execute(f"SET lock_timeout = {round(1000 * patience_s)}")
    connection.commit()


def _configure_sqlite(connection: sqlite3.Connection, record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute(f"PRAGMA wal_autocheckpoint = {LOG_BYTES // PAGE_BYTES}")
    connection.execute(f"PRAGMA max_page_count = {MOST_PAGES}")
