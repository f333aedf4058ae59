"""What the benchmarks of the ward view share: a real receiver, and Chromium signed in to it."""

from contextlib import contextmanager

from node_rig import site_on_mosquitto

from leadwire.node.store.database import open_store
from leadwire.node.web.guard import COOKIE
from support import free_port
from support.web import Web, chromium, quiet_page

SCREEN = {"width": 1920, "height": 1080}


@contextmanager
def receiver_with_page(db_url=None):
    with site_on_mosquitto() as site, page_of(site, db_url) as parts:
        yield parts


@contextmanager
def page_of(site, db_url=None):
    """Starts a receiver. Yields a client of it, the ID of its process, and a blank page."""
    with open_store(site.folder / "hospital", db_url) as store:
        address = f"127.0.0.1:{free_port()}"
        receiver = site.receiver("--http", address, "--db", store.url)
        receiver.says("the ward view is at")
        web = Web(store, f"http://{address}")
        with chromium() as browser, quiet_page(browser, viewport=SCREEN) as page:
            page.context.add_cookies([{"name": COOKIE, "value": web.token, "url": web.address}])
            yield web, receiver.popen.pid, page
