import pytest

from leadwire.node.store.database import open_store
from support.web import chromium, serving


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def web(tmp_path):
    """A server over an empty SQLite store."""
    with open_store(tmp_path / "state") as store, serving(store) as served:
        yield served


@pytest.fixture
def web_on_each_database(store):
    with serving(store) as served:
        yield served
