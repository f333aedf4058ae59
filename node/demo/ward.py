"""`leadwire demo --serve`: virtual patients, each with a real edge, on the ward view."""

import logging
import os
import secrets
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import timedelta
from threading import Event

import numpy as np

from leadwire.codecs.recording import Patient, Recording
from leadwire.codecs.wire.messages import TOKEN_BYTES, Flags
from leadwire.node.demo import patients
from leadwire.node.demo.site import Site, running_site
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.sources import STEP_S
from leadwire.node.store import accounts, sessions
from leadwire.node.store.database import Store
from leadwire.node.web.site import Health

USER = "demo"
HEAD_START_S = 10  # of signal is there from the start, so that the tiles open full
OUTAGE_S = 70, 105  # when in each cycle one bed's link is down

Channel = Callable[[bytes], bytes | None]
Page = Callable[[Store, Health], AbstractContextManager[str | None]]  # serves, at an address


@dataclass(frozen=True)
class Looping:
    """A source that plays a recording in real time, over and over."""

    recording: Recording

    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        recording, clock = self.recording, bedside.clock
        run, position, step = os.urandom(TOKEN_BYTES), 0, round(STEP_S * recording.rate_hz)
        began, began_s = (
            clock.now() - timedelta(seconds=HEAD_START_S),
            clock.seconds() - HEAD_START_S,
        )
        while True:
            at = position % recording.length
            start = began + timedelta(seconds=position / recording.rate_hz)
            piece = replace(recording.cut(at, at + step), start=start)
            due_s = began_s + (position + piece.length) / recording.rate_hz
            if bedside.stop.wait(max(0.0, due_s - clock.seconds())):
                return
            yield Piece(piece, run, position, due_s, Flags.LIVE | Flags.EDGE_CLOCK)
            position += piece.length


def serve_ward(page: Page, stop: Event, seconds: float | None, kbit_per_s: float | None) -> None:
    """Run until `stop` is set or `seconds` have passed. It leaves no file behind."""
    # Six edges would drown the link in their logs, and one of them loses its connection on purpose.
    logging.getLogger("leadwire").setLevel(logging.WARNING)
    logging.getLogger("leadwire.node.edge").setLevel(logging.ERROR)
    with running_site(kbit_per_s) as site, page(site.store, site.receiver.health) as at:
        ticket = _one_time_sign_in(site)
        beds = list(_beds())
        with ThreadPoolExecutor(len(beds), "edge") as pool:
            try:
                edges = [
                    pool.submit(_wear, site, stop, number, *bed)
                    for number, bed in enumerate(beds, 1)
                ]
                for edge in edges:
                    edge.add_done_callback(lambda _: stop.set())  # it ends early only if it fails
                print(f"{len(beds)} virtual patients are on the ward at {at}")
                print(f"Sign in with this link, which works once:\n\n  {at}/#ticket={ticket}\n")
                print(f"For another browser: leadwire user add NAME --state {site.folder}")
                print("Ctrl-C stops the demo and deletes its data.", flush=True)
                stop.wait(seconds)
            finally:
                stop.set()
        for edge in edges:
            edge.result()


def _beds() -> Iterator[tuple[str, Recording, Channel | None]]:
    rng = np.random.default_rng(0)
    yield "twelve leads", patients.twelve_leads(), None
    yield "ventricular runs", patients.ventricular_runs(rng), None
    yield "fibrillation", patients.atrial_fibrillation(rng), None
    yield "loose electrode", patients.loose_electrode(rng), None
    yield "poor link", patients.resting(rng), _failing_now_and_then()
    yield "stethoscope", patients.wheezing(rng), None


def _wear(
    site: Site, stop: Event, number: int, case: str, recording: Recording, channel: Channel | None
) -> None:
    patient = Patient(f"DEMO-{number}", f"Virtual^{case}")
    edge = site.new_edge(f"Bed {number}", channel)
    edge.run(Looping(replace(recording, patient=patient)), stop)


def _failing_now_and_then() -> Channel:
    began_s = time.monotonic()

    def carry(frame: bytes) -> bytes | None:
        down = OUTAGE_S[0] < (time.monotonic() - began_s) % patients.CYCLE_S < OUTAGE_S[1]
        return None if down else frame

    return carry


def _one_time_sign_in(site: Site) -> str:
    """A ticket for an account whose password nobody knows."""
    password_hash = accounts.hash_password(secrets.token_urlsafe())
    with site.store.writing() as db:
        accounts.add_user(db, USER, password_hash)
        return sessions.open_session(db, USER, is_ticket=True)
