import pytest

from support.servers import mosquitto
from support.site import Site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One running receiver for all the tests of a module that defines no site of its own."""
    folder = tmp_path_factory.mktemp("site")
    with mosquitto(folder) as broker, Site(folder, broker) as running:
        running.receiver()
        yield running
