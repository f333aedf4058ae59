"""Opening the database, SQLite or PostgreSQL, and running transactions on it."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import schema
from leadwire.node.store.folder import RECEIVER_DATABASE, private_file, state_folder

FROZEN_S = 60  # after this, PostgreSQL frees the locks of a receiver whose host has died
BUSY_TIMEOUT_S = 60  # how long an SQLite writer waits for its turn


class StoreUnavailable(LeadwireError):
    """The database is down, full or damaged. Nothing was committed, so trying again is safe."""


class Store:
    """One database, safe to share between threads and to open from several processes."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.wakers: list[threading.Event] = []  # set when a transaction that was hurried commits
        self.engine = _engine(url)
        self._sqlite = self.engine.dialect.name == "sqlite"
        try:
            with self.reading() as db:
                current = schema.is_current(db)
            if self._sqlite:
                with self.connection() as db:
                    db.exec_driver_sql("PRAGMA journal_mode = WAL")
            if not current:
                with self.writing() as db:
                    schema.upgrade(db)
        except BaseException:
            self.close()
            raise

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
            where = self.engine.url.set(query={}).render_as_string(hide_password=True)
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise StoreUnavailable(f"cannot use the database {where}: {cause}") from error


def open_store(state: Path | None, url: str | None = None, *, create: bool = True) -> Store:
    """The store that `--state` and `--db` name."""
    if url:
        return Store(url)
    path = state_folder(state).resolve() / RECEIVER_DATABASE
    if not (create or path.exists()):
        raise LeadwireError(f"no receiver has used {path.parent}; check --state or --db")
    return Store(sa.URL.create("sqlite", database=str(path)).render_as_string())


def hurry(db: sa.Connection) -> None:
    """What this transaction writes is urgent: wake the threads that pass it on, once it commits."""
    db.info["hurried"] = True


def insert(db: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that offers `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)


def _engine(text: str) -> sa.Engine:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgresql", "postgres"):
        try:
            return sa.create_engine(
                url.set(drivername="postgresql+psycopg"),
                hide_parameters=True,  # they would put keys and names in a log
                max_overflow=25,  # the web page and forwarding share the pool
                connect_args={"connect_timeout": 10, "client_encoding": "utf8"},
            )
        except ImportError:
            raise LeadwireError(
                "PostgreSQL needs a driver: pip install 'psycopg[binary]'"
            ) from None
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise LeadwireError("--db takes postgresql://USER@HOST/NAME or sqlite:///PATH")
    private_file(Path(str(url.database)))
    engine = sa.create_engine(
        url,
        hide_parameters=True,
        max_overflow=-1,
        connect_args={"timeout": BUSY_TIMEOUT_S, "isolation_level": None},
    )
    sa.event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
