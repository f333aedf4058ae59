"""Any file to a recording."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from leadwire.codecs.files.blocks import MIN_RATE_HZ, Progress, unwatched
from leadwire.codecs.files.formats import codec, identify
from leadwire.codecs.files.names import FULL_SCALE, NO_UNIT, Invented
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.recording import MAX_RATE_HZ, MILLIVOLTS_PER_UNIT, Kind, Lead, Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import standard_lead

_LOOKS = {"smooth": "Pulse or breathing", "rising": "Time"}
AGREEMENT = 1e-3  # a figure typed to four digits does not contradict the file's


def read(
    path: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    gain: float | None = None,
    lead_names: Sequence[str] = (),
    columns: Sequence[str] = (),
    kind: Kind | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Read a recording in any format that docs/files.md lists, whatever its suffix.

    `rate_hz`, `gain` and `lead_names` fill in what the file does not say. Where it says otherwise,
    the file is believed and a warning is logged, as for anything left out.

    Args:
        path: The file; for WFDB, its header.
        rate_hz: Samples a second.
        gain: Counts per mV.
        lead_names: A name for each lead.
        columns: The columns or channels to read, by name or by number from 0.
        kind: "ecg", "eeg" or "breath", in place of what the file seems to hold.
        progress: Is called as the work goes on.

    Returns:
        The samples as they were stored, with the gaps, patient and annotations.

    Raises:
        FormatError: The file holds no signal that can be read.

    Example:
        >>> recording = leadwire.read("ecg.dcm")
        >>> recording.leads[0].name, recording.duration_s
        ('II', 20.0)
    """
    try:
        name, source = identify(Path(path))
        names, picked = tuple(lead_names or ()), tuple(map(str, columns or ()))
        request = Request(
            source, rate_hz and float(rate_hz), gain, names, picked, kind, progress or unwatched
        )
        recording: Recording = codec(name).read(request)
        return _completed(recording, request)
    except FormatError as error:
        raise FormatError(f"cannot read {path}: {error}") from error
    except MemoryError:
        raise FormatError(f"cannot read {path}: it does not fit in memory; split it") from None


def _completed(recording: Recording, request: Request) -> Recording:
    rate_hz = recording.rate_hz
    if not recording.length:
        raise FormatError("it holds no samples")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise FormatError(f"a rate of {rate_hz:g} Hz is outside {MIN_RATE_HZ} Hz to 1 MHz")
    if request.rate_hz and not math.isclose(request.rate_hz, rate_hz, rel_tol=AGREEMENT):
        request.warn(f"--rate {request.rate_hz:g} is ignored: the file says {rate_hz:g} Hz")
    leads = _named(_scaled(_recognised(recording, request), request), request)
    return replace(recording, leads=leads, kind=request.kind or recording.kind)


def _recognised(recording: Recording, request: Request) -> tuple[Lead, ...]:
    """A channel that came with no name is called ECG only if it may be one.

    The name is all that a receiver or another program has to go by.
    """
    leads = [replace(lead, name=str(lead.name)) for lead in recording.leads]
    told = request.kind or request.columns or request.lead_names or recording.kind != "ecg"
    for at, lead in enumerate(recording.leads):
        if (
            isinstance(lead.name, Invented)
            and not told
            and (like := _LOOKS.get(recording.look_at(at)))
        ):
            leads[at] = replace(lead, name=f"{like} {lead.name.removeprefix('ECG')}".strip())
            request.warn(
                f"channel {at} has no name and looks like {like.lower()}; if it is an ECG, name it"
                " with --lead-name"
            )
    return tuple(leads)


def _scaled(leads: tuple[Lead, ...], request: Request) -> tuple[Lead, ...]:
    if (gain := request.gain) is None:
        return leads
    scaled, contradicted = [], []
    for lead in leads:
        if lead.gain is None or lead.unit in (NO_UNIT, FULL_SCALE):
            lead = replace(lead, gain=gain * (lead.gain or 1), unit="mV")
        elif not math.isclose(
            lead.gain, gain * MILLIVOLTS_PER_UNIT.get(lead.unit, math.nan), rel_tol=AGREEMENT
        ):
            contradicted.append(f"{lead.name} has {lead.gain:g} counts per {lead.unit}")
        scaled.append(lead)
    if contradicted:
        request.warn(f"--gain {gain:g} is ignored where the file says: {listed(contradicted)}")
    return tuple(scaled)


def _named(leads: tuple[Lead, ...], request: Request) -> tuple[Lead, ...]:
    """A name such as "ECG1" or "adc" does not say which lead it is, so it gives way."""
    if not request.lead_names:
        return leads
    if len(request.lead_names) != len(leads):
        raise FormatError(
            f"it has {len(leads)} leads ({listed([lead.name for lead in leads])}), but"
            f" {len(request.lead_names)} were named; give --lead-name once for each"
        )
    named = []
    for lead, name in zip(leads, request.lead_names, strict=True):
        if standard_lead(lead.name) in (None, standard_lead(name)):
            lead = replace(lead, name=name)
        else:
            request.warn(f"--lead-name {name} is ignored: the file says {lead.name}")
        named.append(lead)
    return tuple(named)
