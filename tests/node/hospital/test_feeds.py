"""Monitors that send their waveforms as a stream of HL7 messages."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from leadwire.codecs.hl7 import read_oru
from leadwire.codecs.recording import Gap
from leadwire.dsp.ecg import Limits
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.node.hospital.inbound import feeds
from leadwire.node.receiver.status import device_statuses
from leadwire.node.receiver.supervision import Supervisor
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.devices import assign
from leadwire.node.store.signal import read_signal
from support import CASES
from support.hospital import field, message
from support.ward import on_sqlite

RATE_HZ = 100
LONG_AGO = datetime(2001, 2, 3, 4, 5, 6, tzinfo=UTC)
RATE = f"OBX|2|NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|1.1|{RATE_HZ}"
WAVE = np.random.default_rng(0).integers(-500, 500, 60 * RATE_HZ)


def stamp(at_s, form="%Y%m%d%H%M%S.%f%z"):
    return f"{LONG_AGO + timedelta(seconds=at_s):{form}}"


def part(at_s, seconds=1.0, *, patient="1", bed="ICU^2^4", time=None, values=None, status="R"):
    values = WAVE[round(at_s * RATE_HZ) :][: round(seconds * RATE_HZ)] if values is None else values
    return message(
        "ORU^R01",
        f"PID|||{patient}",
        f"PV1||I|{bed}",
        f"OBR|1||||||{stamp(at_s) if time is None else time}",
        f"OBX|1|NA|131330|1|{'^'.join(map(str, values))}|uV|||||{status}",
        RATE,
        control_id=f"{at_s}-{seconds}",
    )


def signals(ward):
    with ward.store.reading() as db:
        return [read_signal(db, run, run.first_sample, run.stop_sample) for run in ward.runs()]


def statuses(ward):
    with ward.store.reading() as db:
        return [(s.device.label, s.patient_id, s.state) for s in device_statuses(db)]


STREAMS = {
    "in order": [part(at) for at in range(4)],
    "one comes late": [part(at) for at in (0, 2, 3, 1)],
    "stamps jitter": [part(at, time=stamp(at + 0.15 * (-1) ** at)) for at in range(4)],
    "stamps in whole seconds": [
        part(at / 4, 0.25, time=stamp(at / 4, "%Y%m%d%H%M%S")) for at in range(16)
    ],
    "no stamps": [part(at, time="") for at in range(4)],
    "one stamp for all": [part(at, time=stamp(0)) for at in range(4)],
    "windows overlap": [part(at, 2) for at in range(3)],
    "repeated under another ID": [part(0), part(1), part(1).replace(b"|P|", b"x|P|"), part(2, 2)],
}


@pytest.mark.parametrize("name", STREAMS)
@on_sqlite
def test_a_stream_is_one_live_run_with_every_sample_once(ward, name):
    assert set(map(ward.tell, STREAMS[name])) == {"AA"}
    (signal,) = signals(ward)
    assert (signal.samples[0].tolist(), signal.gaps) == (WAVE[:400].tolist(), ())
    assert statuses(ward) == [("ICU 2 4", "1", "live")]


@on_sqlite
def test_a_flat_line_under_a_stamp_that_stands_still_is_no_repeat(ward):
    for at in range(8):
        ward.tell(part(at, time=stamp(0), values=[0] * RATE_HZ if at > 1 else None))
    assert [each.duration_s for each in signals(ward)] == [8]


@on_sqlite
def test_a_stream_whose_first_messages_are_swapped_has_no_gap(ward):
    for at in (1, 0, 2, 3):
        ward.tell(part(at))
    assert sorted((each.duration_s, each.gaps) for each in signals(ward)) == [(1, ()), (3, ())]


def test_a_feed_goes_on_when_its_bed_changes_but_a_second_monitor_is_another(ward):
    for at in range(4):
        ward.tell(part(at, bed="ICU^2^4" if at < 2 else "ICU^2^5"))
    assert [each.samples[0].tolist() for each in signals(ward)] == [WAVE[:400].tolist()]
    assert statuses(ward) == [("ICU 2 5", "1", "live")]
    for at in (2, 3):
        ward.tell(part(at, bed="ER^1^1", values=[at] * RATE_HZ))
    assert sorted(label for label, *_ in statuses(ward)) == ["ER 1 1", "ICU 2 5"]


def test_a_lost_message_is_a_gap_and_a_jump_of_the_clock_a_new_live_run(ward):
    for each in (part(0), part(2), part(3, time=stamp(3603)), part(4, time=stamp(3604))):
        ward.tell(each)
    assert [(each.length, each.gaps) for each in signals(ward)] == [
        (300, (Gap(100, 200),)),
        (200, ()),
    ]
    assert [run.live for run in ward.runs()] == [True, True]


@on_sqlite
def test_numbers_with_fewer_decimals_join_too(ward):
    for at, value in enumerate(("0.125", "0.5", "0")):
        ward.tell(part(at, values=[value] * RATE_HZ))
    (signal,) = signals(ward)
    assert signal.physical(0)[::RATE_HZ].tolist() == [0.125, 0.5, 0]


def test_the_patients_of_one_gateway_are_kept_apart(ward):
    for at in range(3):
        ward.tell(part(at, patient="1", bed="ICU"))
        ward.tell(part(at, patient="2", bed="ICU", values=[7] * RATE_HZ))
    assert {each.patient.id: len(set(each.samples[0])) > 1 for each in signals(ward)} == {
        "1": True,
        "2": False,
    }
    assert statuses(ward) == [("ICU", "1", "live"), ("ICU", "2", "live")]
    with ward.store.writing() as db, pytest.raises(LeadwireError, match="names its own patient"):
        assign(db, "hl7:HIS", "3")


@on_sqlite
def test_a_monitors_authority_holds_until_adt_names_one(ward):
    ward.tell(part(0, 10, patient="1^^^A^MR"))
    ward.tell(part(0, 10, patient="1^^^B^MR", bed="ER^1^1"))
    ward.analyse()
    assert ([run.patient.id for run in ward.runs()], len(ward.file())) == (["1", ""], 1)
    assert [field(each, "PID", 3) for each in ward.results()] == ["1^^^A^MR"]
    ward.tell(message("ADT^A01", "PID|||1^^^NORTH^MR||Smith^Lucy"))
    assert ward.knows(ward.runs()[0].patient).name == "Smith^Lucy"


def test_a_feed_ends_with_its_bed_or_visit_and_otherwise_falls_silent(ward, monkeypatch):
    for at, patient, bed in ((0, "1", "A^1^1"), (2, "2", "A^1^1"), (0, "3", "A^1^2")):
        ward.tell(part(at, patient=patient, bed=bed))
        ward.tell(part(at + 1, patient=patient, bed=bed))
    ward.tell(message("ADT^A03", "PID|||3"))
    assert [state for *_, state in statuses(ward)] == ["finished", "live", "finished"]
    monkeypatch.setattr("leadwire.node.receiver.status.SILENT_AFTER", timedelta())
    Supervisor(ward.store, Limits(), timedelta()).step()
    with ward.store.reading() as db:
        assert [(each.kind, each.patient_id) for each in find_alarms(db)] == [("silent", "2")]
    monkeypatch.setattr(feeds, "IDLE", timedelta())
    feeds.forget_idle_feeds(ward.store)
    assert (statuses(ward), {run.ended for run in ward.runs()}) == ([], {True})


@pytest.mark.parametrize(("waited_s", "live"), [(30, True), (0, False)])
@on_sqlite
def test_strips_are_live_if_they_keep_pace_with_our_clock(ward, monkeypatch, waited_s, live):
    began = now()
    for at, passed_s in ((0, 0), (30, waited_s)):
        monkeypatch.setattr(feeds, "now", lambda s=passed_s: began + timedelta(seconds=s))
        ward.tell(part(at, 10))
    assert [run.live for run in ward.runs()] == [False, live]


@on_sqlite
def test_an_arrest_alarms_though_the_monitors_clock_is_years_off(ward):
    stream = (CASES / "hospital/one-second-stream.hl7").read_bytes()
    ward.add("hl7", "his:2575")
    for each in stream.replace(b"20261224", b"20010101").split(b"MSH")[1:27]:
        ward.tell(b"MSH" + each)
    ward.analyse()
    (alert,) = (m for m in ward.alerts() if m["OBX.F5.R1.C2"] == "Asystole")
    assert (alert["PID.F3.R1.C1"], "Late" in str(alert)) == ("710", False)


def test_what_a_monitor_retracts_is_held_and_withdrawn(ward):
    ward.tell(part(0, 10))
    ward.tell(part(0, 10, patient="2"))
    ward.analyse()
    assert (len(ward.file()), len(ward.results())) == (2, 2)
    assert ward.tell(part(0, 10, status="W")) == "AA"
    assert [run.patient.id for run in ward.runs()] == ["", "2"]
    assert [(field(m, "PID", 3)[0], field(m, "OBX", 11)) for m in ward.results()] == [("1", "W")]
    assert "withdrawn" in ward.status()["held_runs"][0]["reason"]


@pytest.mark.parametrize(
    ("attribute", "gaps"),
    [
        ("NM|197376|1.2|-9", [Gap(1, 3)]),
        ("NM|0^MDC_EVT_DATA_MISSING^MDC||-9", [Gap(1, 3)]),
        ("NM|196880^MDC_EVT_LEAD_OFF^MDC|1.2|-9", [Gap(1, 3, "leads_off")]),
        ("NR|68323^MDC_ATTR_DATA_RANGE^MDC|1.2|-5^5", [Gap(1, 3)]),
        ("NR|68323^MDC_ATTR_DATA_RANGE^MDC|1.2|-5^5|mV", []),
        ("NM|199684^MDC_EVT_ECG_ASYSTOLE^MDC|2|0", []),
    ],
)
def test_which_values_are_declared_to_be_no_samples(attribute, gaps):
    raw = message("ORU^R01", "OBX|1|NA|131330|1|0^-9^-9^0^1|uV", RATE, f"OBX|3|{attribute}")
    assert list(read_oru(raw).recording.gaps) == gaps


@pytest.mark.parametrize(
    "arrays",
    [["MA|WAV|1|1^4~2^5~3^6"], ["MA|WAV|1|1^4^2^5^3^6"], ["NA|WAV|1|1^2^3~4^5^6"]],
)
def test_channels_that_a_definition_describes(arrays):
    channels = "1&II^^2&uV^1.5&1^250~2&ABP^^1&mm[Hg]^^250"
    raw = message("ORU^R01", f"OBX|1|CD|CHN|1|{channels}", *(f"OBX|2|{each}" for each in arrays))
    signal = read_oru(raw).recording
    assert ([lead.name for lead in signal.leads], signal.rate_hz) == (["II"], 250)
    assert signal.physical(0) == pytest.approx([0, 3, 6])


def test_stretches_in_one_message_join_and_give_their_rate_by_their_ends():
    groups = [
        line
        for at in (0, 1)
        for line in (f"OBR|1||||||{stamp(at)}|{stamp(at + 1)}", f"OBX|1|NA|131330||{at}^5|uV")
    ]
    signal = read_oru(message("ORU^R01", *groups)).recording
    assert (signal.samples.tolist(), signal.rate_hz, signal.start) == ([[0, 5, 1, 5]], 2, LONG_AGO)


def test_a_time_that_cannot_be_read_is_refused():
    assert read_oru(part(0, time="2001-02-03T04:05:06Z")).recording.start == LONG_AGO
    with pytest.raises(FormatError, match="no time"):
        read_oru(part(0, time="03/02/2001 04:05"))
