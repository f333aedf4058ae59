import importlib
import pkgutil
import subprocess

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import schema, tables
from leadwire.node.store.database import Store
from leadwire.node.store.tables.base import metadata
from support import LEADWIRE


def test_the_migrations_arrive_at_the_tables_that_the_code_uses(store):
    for module in pkgutil.iter_modules(tables.__path__):
        importlib.import_module(f"{tables.__name__}.{module.name}")
    with store.reading() as db:
        context = MigrationContext.configure(db)
        assert context.get_current_revision() == schema.REVISION
        assert compare_metadata(context, metadata) == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE alembic_version SET version_num = '9999'", "newer leadwire"),
        ("DROP TABLE alembic_version", "another program"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_untouched(store, change, cause):
    def contents():
        with store.reading() as db:
            names = sa.inspect(db).get_table_names()
            return {name: db.execute(sa.text(f"SELECT * FROM {name}")).all() for name in names}

    with store.writing() as db:
        db.execute(sa.text(change))
        db.execute(sa.text("DROP TABLE counters"))
    before = contents()
    with pytest.raises(LeadwireError, match=cause):
        Store(store.url)
    assert contents() == before


def test_programs_that_start_together_on_an_empty_database_all_succeed(database_url):
    command = [LEADWIRE, "invite", "--db", database_url]
    started = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(3)]
    assert len({each.communicate()[0] for each in started}) == 3
    assert [each.returncode for each in started] == [0, 0, 0]
