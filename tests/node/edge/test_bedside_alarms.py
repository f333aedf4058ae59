"""The bedside's alarms, its buzzer and the patient's marks, with no link at all."""

import json
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from leadwire.codecs.recording import SYMPTOM
from leadwire.codecs.wire.messages import Flags
from leadwire.codecs.wire.notices import Notice
from leadwire.dsp.ecg import Limits
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Episode
from leadwire.node.cli.app import run
from leadwire.node.cli.bedside.screen import screen
from leadwire.node.clinical.limits import as_directive, from_notes
from leadwire.node.edge import attendant as attendants
from leadwire.node.edge import buzzer as buzzers
from leadwire.node.edge.alarms import BedsideAlarms
from leadwire.node.edge.attendant import Attendant, request_mark
from leadwire.node.edge.bedside import LinkView
from leadwire.node.edge.buzzer import Buzzer
from leadwire.node.edge.cutter import Piece, cut
from support import wait_until
from support.bench import heartbeat


class Bed:
    """Stands where the edge's `Bedside` does, on a clock that moves with the signal."""

    def __init__(self, state, now_s=1e9, buzzer=None):
        self.now_s, self.notices, self.view, self.holding = now_s, [], LinkView(), []
        self.clock = SimpleNamespace(seconds=lambda: self.now_s)
        self.alarms = BedsideAlarms(self.notices.append, self.clock.seconds)
        self.attendant = Attendant(self, state, buzzer)
        self.link, self.conditions = lambda: self.view, lambda: self.holding

    def play(self, signal, limits=None, flags=Flags.LIVE, each_second=lambda second: None):
        self._playing = signal, flags, each_second
        return list(cut(self.attendant.pieces(self), limits or Limits(), self))

    def pieces(self, bedside):
        signal, flags, each_second = self._playing
        for second in range(round(signal.duration_s)):
            each_second(second)
            self.now_s += 1
            part = signal.cut(250 * second, 250 * (second + 1))
            yield Piece(part, b"%8d" % id(signal), 250 * second, self.now_s, flags)
            self.attendant.tick()

    def look(self, at_s, *episodes, rate_bpm=None):
        self.now_s = at_s
        self.alarms.look([Episode(*each) for each in episodes], at_s, rate_bpm)

    def shown(self):
        return [(each.kind, each.sounding) for each in self.alarms.shown()]

    def screen(self):
        return screen(self.attendant, 100, 24).plain


def flat(signal, from_s, to_s):
    signal.samples[0, from_s * 250 : to_s * 250] = signal.samples[0, from_s * 250]
    return signal


def test_an_asystole_is_announced_at_once_kept_fresh_and_ended_by_a_heartbeat(tmp_path):
    bed = Bed(tmp_path)
    bed.play(flat(heartbeat(45), 12, 30))
    first, *_, last = told = [each for each in bed.notices if each.kind == "asystole"]
    assert first.end_s - first.start_s < 5.5
    assert (first.start_s, last.end_s) == pytest.approx((1e9 + 12, 1e9 + 30), abs=1.2)
    assert [each.ongoing for each in told] == [True] * (len(told) - 1) + [False]
    assert (len({each.number for each in told}), len(told) < 7, bed.shown()) == (1, True, [])


def test_a_file_played_at_once_sounds_at_the_bedside_but_sends_no_notice(tmp_path):
    bed = Bed(tmp_path)
    bed.play(flat(heartbeat(20), 12, 20), flags=Flags(0))
    assert (bed.shown(), bed.notices) == ([("asystole", True)], [])


def test_an_arrest_outlasts_a_restart_of_the_edge(tmp_path):
    first = Bed(tmp_path)
    first.play(flat(heartbeat(20), 12, 20))
    second = Bed(tmp_path, first.now_s + 60)
    second.play(flat(heartbeat(3), 0, 3))
    assert second.shown() == [("asystole", True)]
    assert "Asystole" in second.screen()
    second.play(heartbeat(8))
    assert (second.shown(), (tmp_path / attendants.ARREST_FILE).exists()) == ([], False)


def test_each_short_run_is_its_own_notice_so_that_a_series_never_passes_for_a_long_one(tmp_path):
    bed = Bed(tmp_path)
    bed.look(2, ("vt", 0, 1), rate_bpm=80)
    bed.look(8, ("vt", 6, 7), rate_bpm=80)
    bed.look(10, ("vt", 6, 10), rate_bpm=160)
    assert [(each.number, each.end_s, each.ongoing) for each in bed.notices] == [
        (0, 1, True),
        (1, 7, True),
        (0, 1, False),
        (1, 10, True),
    ]


def test_the_hospitals_acknowledgement_silences_only_the_alarm_that_it_saw(tmp_path):
    bed = Bed(tmp_path)
    bed.look(105, ("vf", 100, 105))
    for start_s, priority, sounding in (
        (20, "high", True),
        (100, "medium", True),
        (100, "high", False),
    ):
        said = {"start_s": start_s, "priority": priority, "at_s": 1}
        bed.alarms.take_acknowledgements({"vf": said})
        assert bed.shown() == [("vf", sounding)]
    bed.look(220, ("vf", 190, 220))
    bed.alarms.take_acknowledgements({"vf": said, "af": said})  # nothing new of this one
    assert bed.shown() == [("vf", True)]


def test_the_display_draws_an_asystole_flat_although_it_has_some_noise(tmp_path):
    signal, bed = heartbeat(24), Bed(tmp_path)
    signal.samples[0, 3000:] = np.random.default_rng(0).integers(-2, 3, 3000)
    bed.play(signal)
    assert len([row for row in bed.screen().split("\n") if re.search("[⠁-⣿]", row)]) in (1, 2)


def test_the_display_says_what_the_hospital_knows(tmp_path):
    bed = Bed(tmp_path)
    bed.play(flat(heartbeat(20), 12, 20))
    assert all(words in bed.screen() for words in ("!!! Asystole", "NOT known", "Link down"))
    notice = next(each for each in bed.notices if each.kind == "asystole")
    bed.view = LinkView(True, True, 1200, received=frozenset([notice.number]))
    assert all(words in bed.screen() for words in ("has received it", "1.2 kbit/s"))
    said = {"start_s": notice.start_s, "priority": "high", "at_s": 1}
    bed.alarms.take_acknowledgements({"asystole": said})
    assert "has acknowledged it" in bed.screen()
    bed.now_s += 20
    bed.holding = [Notice(-1, "no_board", bed.now_s, bed.now_s)]
    bed.attendant.tick()
    assert all(words in bed.screen() for words in ("!! No board", "No signal for 20 s"))


@pytest.mark.parametrize(
    ("own", "origin", "patient_id", "used"),
    [
        (120, "receiver", "", 60),
        (150, "receiver", "", 150),
        (150, "patient", "P1", 60),
        (150, "patient", "P2", 150),
    ],
)
def test_a_patients_limits_come_before_the_edges_and_those_before_the_receivers(
    tmp_path, own, origin, patient_id, used
):
    bed, limits = Bed(tmp_path), Limits(tachycardia_bpm=own)
    bed.alarms.take_limits(as_directive(Limits(tachycardia_bpm=60), origin, patient_id))
    *_, (_, report) = bed.play(heartbeat(15), limits)
    assert bed.shown() == ([("tachycardia", True)] if used == 60 else [])
    assert (from_notes(report.findings.notes) or Limits()) == limits


def test_a_mark_is_announced_once_and_lies_in_the_signal(tmp_path):
    bed = Bed(tmp_path)
    _, (piece, _) = bed.play(heartbeat(10), each_second=lambda at: at == 7 and bed.attendant.mark())
    assert [(note.symbol, note.sample) for note in piece.recording.annotations] == [(SYMPTOM, 500)]
    assert [(each.kind, each.ongoing) for each in bed.notices] == [(SYMPTOM, False)]


def test_the_mark_command_needs_a_running_edge(tmp_path, monkeypatch):
    bed = Bed(tmp_path)
    bed.play(heartbeat(1))
    monkeypatch.setattr(attendants, "MARK_TAKEN_S", 60)
    with bed.attendant.attending():
        assert run(["mark", "--state", str(tmp_path)]) == 0
    assert [each.kind for each in bed.notices] == [SYMPTOM]
    monkeypatch.setattr(attendants, "MARK_TAKEN_S", 0.1)
    for state in (tmp_path, tmp_path / "mistyped"):
        with pytest.raises(LeadwireError, match="no edge is running"):
            request_mark(state)
    assert not (tmp_path / attendants.MARK_FILE).exists()


RECORD = """import json, os, sys, time
with open(sys.argv[1], "a") as log:
    ours = {k: v for k, v in os.environ.items() if k.startswith("LEADWIRE")}
    print(json.dumps(ours | {"given": sys.argv[3:]}), file=log)
time.sleep(float(sys.argv[2]))"""


@pytest.mark.parametrize("hangs_s", [0, 3600])
def test_the_command_is_told_of_each_change_even_if_it_hangs(tmp_path, monkeypatch, hangs_s):
    log = tmp_path / "calls"
    monkeypatch.setenv("LEADWIRE_BROKER_PASSWORD", "secret")
    monkeypatch.setattr(buzzers, "MAKES_WAY_S", 0 if hangs_s else 60)
    monkeypatch.setattr(buzzers, "LIMIT_S", 600)

    def calls():
        return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []

    with Buzzer([sys.executable, "-S", "-c", RECORD, log, str(hangs_s), "$HOME;"]) as buzzer:
        bed = Bed(tmp_path, buzzer=buzzer)
        bed.play(heartbeat(1))
        for count, change in enumerate(
            (
                lambda: bed.look(2e9 + 5, ("vf", 2e9, 2e9 + 5)),
                bed.alarms.acknowledge,
                lambda: bed.look(2e9 + 120, ("vf", 2e9, 2e9 + 120)),
                lambda: bed.look(2e9 + 140, rate_bpm=70),
            ),
            1,
        ):
            change()
            wait_until(lambda count=count: len(calls()) == count, "the command")
    states = [each["LEADWIRE_ALARM_STATE"] for each in calls()]
    assert states == ["sounding", "acknowledged", "sounding", "ended"]
    first = calls()[0]
    assert (first["LEADWIRE_ALARM_KIND"], first["LEADWIRE_ALARM_PRIORITY"]) == ("vf", "high")
    assert (first["given"], "LEADWIRE_BROKER_PASSWORD" in first) == (["$HOME;"], False)


@pytest.mark.parametrize("command", ["no-such-buzzer", "", "echo 'open"])
def test_a_command_that_cannot_run_is_refused_at_the_start(tmp_path, command, capsys):
    assert run(["edge", "--source", "x", "--state", str(tmp_path), "--on-alarm", command]) == 2
    assert "--on-alarm" in capsys.readouterr().err
