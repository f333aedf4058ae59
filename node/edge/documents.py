"""Each cut of signal as the two documents that a hospital reads, packed into a named segment."""

import os
from dataclasses import replace
from datetime import datetime

import numpy as np

from leadwire.codecs import dicom, hl7
from leadwire.codecs.hl7.segments import CONTROL_ID_CHARACTERS
from leadwire.codecs.wire.bundle import pack_bundle
from leadwire.codecs.wire.messages import TOKEN_BYTES, Flags, Name, Segment
from leadwire.dsp.findings import Findings, Measurements
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.watch import Report


class Stream:
    """Numbers the segments of one start of the edge. Every identifier derives from their names."""

    def __init__(self, device_id: str) -> None:
        self._device_id = device_id
        self._next = Name(os.urandom(TOKEN_BYTES), 0)
        self._study_uid = dicom.derive_uid("stream", device_id, self._next.stream.hex())
        self._began: datetime | None = None
        self._series: dict[bytes, int] = {}  # by run

    @property
    def token(self) -> bytes:
        return self._next.stream

    def compose(self, piece: Piece, report: Report) -> Segment:
        name, self._next = self._next, Name(self._next.stream, self._next.number + 1)
        start = piece.recording.start
        self._began = self._began or (start and start.replace(microsecond=0))
        series = self._series.setdefault(piece.run, len(self._series))
        identity = dicom.Identity(  # the UIDs share a root, which the link then carries only once
            study_uid=self._study_uid,
            series_uid=f"{self._study_uid}.1.{series}",
            instance_uid=f"{self._study_uid}.2.{name.number}",
            instance_number=name.number + 1,
            device=self._device_id,
            study_start=self._began,
        )
        waveform = dicom.write_waveform(
            piece.recording,
            identity,
            findings=_within(report.findings),
            filter_choice=report.filter_choice.encode() if report.filter_choice else "",
            for_viewers=False,
        )
        control_id = f"{self._study_uid}.{np.base_repr(name.number, 36)}"
        observations = hl7.write_oru(
            piece.recording,
            control_id[-CONTROL_ID_CHARACTERS:],
            findings=report.findings,
            device=self._device_id,
            cites=[identity],
        )
        flags = piece.flags | Flags.ALARM if report.alarm else piece.flags
        bundle = pack_bundle(waveform, observations)
        return Segment(name, piece.run, piece.first_sample, flags, bundle)


def _within(findings: Findings) -> Findings:
    """DICOM marks only its own samples. The HL7 has the measurements, and an earlier start."""
    inside = [episode for episode in findings.episodes if episode.end_s > 0]
    clipped = tuple(replace(episode, start_s=max(0.0, episode.start_s)) for episode in inside)
    return replace(findings, episodes=clipped, measurements=Measurements(), notes=())
