"""One statement for many rows, by the quickest way that each database has.

PostgreSQL gets the rows as one JSON array, in one round trip. SQLite has no round trips, so there
the driver runs the statement for each row, without SQLAlchemy's cost for each.
"""

import json
import sqlite3
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, cast

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from leadwire.node.store.tables.base import EPOCH, MICROSECOND

Given = Mapping[str, sa.ColumnElement[Any]]  # stands for any one of the rows
Row = Mapping[str, Any]
Build = Callable[[Given, sa.Dialect], Any]

_SQLITE, _POSTGRESQL = sqlite.dialect(paramstyle="named"), postgresql.dialect()  # type: ignore[no-untyped-call]
_PREFIX = "given_"  # SQLAlchemy keeps the names of columns for its own parameters


class ForEach:
    """A statement that `build` writes for one row, whose values have these names and types."""

    def __init__(self, columns: Iterable[sa.ColumnElement[Any]], build: Build) -> None:
        self._types = {str(column.key): column.type for column in columns}
        self._build = build
        self._sqlite: _Compiled | None = None
        self._postgresql: Any = None

    def __call__(self, db: sa.Connection, rows: Sequence[Row]) -> Sequence[Any]:
        """What the statement returns for all the rows, in no particular order."""
        if not rows:
            return []
        if db.dialect.name == "sqlite":
            self._sqlite = self._sqlite or _Compiled(self._types, self._build)
            return self._sqlite.run(db, rows)
        if self._postgresql is None:
            array = sa.cast(sa.bindparam("rows", type_=sa.Text), postgresql.JSON)
            columns = (sa.column(name, kind) for name, kind in self._types.items())
            given = sa.func.json_to_recordset(array).table_valued(*columns)
            named = given.render_derived("given", with_types=True).c
            self._postgresql = self._build(dict(named.items()), _POSTGRESQL)
        result = db.execute(self._postgresql, {"rows": json.dumps(rows, default=_spell)})
        return result.all() if result.returns_rows else []


def inserting(table: sa.Table, *returned: str, replacing: bool = False) -> ForEach:
    """Rows have every column but a generated ID. `replacing` overwrites one with the same key."""
    columns = [each for each in table.c if each is not table.autoincrement_column]

    def build(given: Given, dialect: sa.Dialect) -> Any:
        statement: Any
        if dialect is _SQLITE:
            statement = sqlite.insert(table).values(given)
        else:
            statement = postgresql.insert(table).from_select(
                list(given), sa.select(*given.values())
            )
        if replacing:
            new = {c.name: statement.excluded[c.name] for c in columns if not c.primary_key}
            statement = statement.on_conflict_do_update(index_elements=table.primary_key, set_=new)
        return statement.returning(*table.c[returned]) if returned else statement

    return ForEach(columns, build)


class _Compiled:
    def __init__(self, types: Mapping[str, sa.types.TypeEngine[Any]], build: Build) -> None:
        given = {name: sa.bindparam(_PREFIX + name, None, kind) for name, kind in types.items()}
        statement = build(given, _SQLITE)
        compiled = statement.compile(dialect=_SQLITE)
        self._sql = str(compiled).replace(f":{_PREFIX}", ":")
        self._constants = {k: v for k, v in compiled.params.items() if not k.startswith(_PREFIX)}
        writers = {name: _for_sqlite(kind).bind_processor(_SQLITE) for name, kind in types.items()}
        self._writers = [(name, write) for name, write in writers.items() if write]
        returned = statement.exported_columns
        self._row = cast(Any, namedtuple)("Row", returned.keys(), rename=True)
        self._readers = [_for_sqlite(c.type).result_processor(_SQLITE, None) for c in returned]

    def run(self, db: sa.Connection, rows: Sequence[Row]) -> list[Any]:
        values = [{**self._constants, **row} for row in rows]
        for name, write in self._writers:
            for each in values:
                each[name] = write(each[name])
        driver = cast(sqlite3.Connection, db.connection.driver_connection)
        try:
            if not self._readers:
                driver.executemany(self._sql, values)
                return []
            found = [row for each in values for row in driver.execute(self._sql, each)]
        except sqlite3.Error as error:
            raise sa.exc.DBAPIError.instance(self._sql, None, error, sqlite3.Error) from error
        columns = [
            map(read, column) if read else column
            for read, column in zip(self._readers, zip(*found, strict=True), strict=False)
        ]
        return list(map(self._row._make, zip(*columns, strict=True)))


def _for_sqlite(kind: sa.types.TypeEngine[Any]) -> sa.types.TypeEngine[Any]:
    return kind.dialect_impl(_SQLITE)


def _spell(value: object) -> object:
    if isinstance(value, bytes):
        return "\\x" + value.hex()
    if isinstance(value, datetime):
        return (value - EPOCH) // MICROSECOND
    raise TypeError(f"a {type(value).__name__} cannot be stored")
