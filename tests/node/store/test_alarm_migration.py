"""What the first release had told the hospital, and had yet to, is neither lost nor repeated."""

from datetime import timedelta
from pathlib import Path

import hl7
import sqlalchemy as sa
from alembic import command, config

from leadwire.dsp.ecg import Limits
from leadwire.node.hospital.outbound.alerts import report_alarms
from leadwire.node.receiver.supervision import Supervisor
from leadwire.node.store import schema
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.database import Store
from support.ward import Ward

S = 1_000_000
NOW = 1_770_000_000 * S
FILLERS = {int: 0, float: 0.0, str: "", bool: False, bytes: b""}


def insert(db, name, /, **given):
    table = sa.Table(name, sa.MetaData(), autoload_with=db)
    needed = [each for each in table.c if not each.nullable and each.name not in given]
    db.execute(table.insert(), {c.name: FILLERS[c.type.python_type] for c in needed} | given)


def test_open_alarms_and_silences_of_the_release_get_their_end_once(database_url):
    engine = sa.create_engine(database_url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.begin() as db:
        settings = config.Config(attributes={"connection": db})
        steps = Path(schema.__file__).with_name("migrations")
        settings.set_main_option("script_location", str(steps))
        command.upgrade(settings, "0001")
        times = {"start_at": NOW - 100 * S, "end_at": NOW, "acquired_at": NOW}
        facts = {"device_id": "bed", "patient_id": "P1", "kind": "ecg", "rate_hz": 250, "leads": []}
        insert(db, "runs", id=1, live=True, **facts, **times)
        insert(db, "destinations", name="his:2575", protocol="hl7")
        for number, (kind, end_s) in enumerate(
            [("af", 80), ("pause", 60), ("vt", 40), ("vf", 0)], 11
        ):
            began = dict.fromkeys(("start_at", "began_at", "stored_at"), NOW - (end_s + 9) * S)
            insert(db, "alarms", id=number, run_id=1, kind=kind, end_at=NOW - end_s * S, **began)
        for number, control_id in ((11, None), (12, "told"), (14, "going on")):
            insert(db, "announced", alarm_id=number, control_id=control_id)
        insert(db, "silences", device_id="bed", run_id=1, since=NOW, control_id="silent")
    engine.dispose()

    with Store(database_url) as store:

        def told():
            Supervisor(store, Limits(), timedelta(hours=1)).step()
            while report_alarms(store):
                pass
            sent = map(hl7.parse, Ward(store).deliver("hl7", "his:2575"))
            return sorted((each["OBX.F5.R1.C2"], each["OBX3.F5"]) for each in sent)

        with store.reading() as db:
            assert {each.kind for each in find_alarms(db) if each.ongoing} == {"vf", "silent"}
        assert told() == [
            ("Pause", "end"),
            ("Ventricular tachycardia", "end"),
            ("Ventricular tachycardia", "start"),
        ]
        with store.writing() as db:
            db.execute(sa.text("UPDATE runs SET ended = TRUE"))
        assert told() == [("No signal from device", "end"), ("Ventricular fibrillation", "end")]
