import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import DATA, NO_DATA
from support.servers import postgres

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI every program is installed, so a skip is a failure, unless there is no data folder."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        reason = report.longrepr[-1]
        if DATA.exists() or NO_DATA not in reason:
            report.outcome, report.longrepr = "failed", f"skipped in CI: {reason}"
    return report


@pytest.fixture(scope="session")
def new_postgres_database():
    with postgres() as new_database:
        yield new_database


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'receiver.db'}"
    return request.getfixturevalue("new_postgres_database")()


@pytest.fixture(scope="session")
def empty_sqlite(tmp_path_factory):
    from leadwire.node.store.database import Store

    path = tmp_path_factory.mktemp("empty") / "receiver.db"
    Store(f"sqlite:///{path}").close()
    return path


@pytest.fixture
def store(database_url, request):
    """An empty store, on each of the two databases in turn. A copy is quicker than migrating."""
    from leadwire.node.store.database import Store

    path = Path(database_url.removeprefix("sqlite:///"))
    if database_url.startswith("sqlite") and not path.exists():
        shutil.copy(request.getfixturevalue("empty_sqlite"), path)
    with Store(database_url) as opened:
        yield opened
