"""A MATLAB file to a recording."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadwire.codecs.files import description
from leadwire.codecs.files.blocks import allocate, gaps_at, ranges, take_gaps
from leadwire.codecs.files.matlab import info, variables
from leadwire.codecs.files.names import NO_UNIT, kind_of, unnamed, volt_unit
from leadwire.codecs.files.quantising import common_scale, counts, shrink
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table.timing import find_timing
from leadwire.codecs.files.text.decoding import decode
from leadwire.codecs.files.wfdb import header
from leadwire.codecs.recording import MAX_LEADS, Gap, Lead, Recording, merge_gaps
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import is_ecg, is_other, look_of

CLOCK_JUDGED = 10_000
_PER_SECOND = {"ms": 1000.0, "s": 1.0}
_RATE = re.compile(r"(.*\.)?(fs|sr|srate|freq|rate(_hz)?|sampl\w*(rate|freq\w*))", re.I)
_TIME = re.compile(r"(.*\.)?(t|tm|time\w*)", re.I)
_SIGNAL = re.compile(r"(.*\.)?(val|e[ck]g\w*|sig(nals?)?|data)", re.I)


def read(request: Request) -> Recording:
    loaded = variables.load(request.path)
    found = {name: value for name, value in loaded.items() if not isinstance(value, str)}
    text = loaded.get(variables.DESCRIPTION)
    text = text if isinstance(text, str) else None
    objects = [name for name in loaded if name not in found and loaded[name] == variables.OBJECT]
    if objects and all(value.size < MAX_LEADS for value in found.values()):
        raise FormatError(
            f"it holds MATLAB tables or objects ({listed(objects)}), which only MATLAB can open;"
            " save the samples with writetable, or as a matrix with table2array"
        )
    name, request = _signal_name(found, request)
    matrix = found[name]
    long = [key for key, value in found.items() if value.size > MAX_LEADS and key != name]
    if unread := [key for key in long if not _TIME.fullmatch(key)]:
        request.warn(f"read the variable {name}, and left out {listed(unread)}; see --column")
    if text is None and len(matrix) > matrix.shape[1]:
        matrix = matrix.T
    if len(matrix) > MAX_LEADS:
        raise FormatError(f"{name} has {len(matrix):,} rows, and the limit is {MAX_LEADS:,} leads")
    if text is not None:
        bare = _bare(matrix, 1.0, request)
        whole = description.restore(bare, text, range(len(matrix)))
    elif companion := _companion(request, matrix.shape):
        whole = _scaled(_bare(matrix, companion[0], request), companion[1])
    elif stated := _of_biopac(loaded, len(matrix)):
        whole = _labelled(_bare(matrix, stated[0], request), stated[1])
    else:
        clocks = [at for at, row in enumerate(matrix) if len(matrix) > 1 and _is_clock(row)]
        times = [matrix[at] for at in clocks] + [
            value.ravel()
            for key, value in found.items()
            if _TIME.fullmatch(key) and value.size == matrix.shape[1]
        ]
        if clocks and len(clocks) < len(matrix) and not request.columns:
            request.warn(f"column {clocks[0]} of {name} holds times, and is not read as a lead")
            matrix = np.delete(matrix, clocks, axis=0)
        whole = _bare(matrix, _rate_hz(found, times, request), request)
    return request.picked_from(whole)


def _signal_name(found: dict[str, NDArray[Any]], request: Request) -> tuple[str, Request]:
    """--column names the variable, if there are several, and then its rows."""
    matrices = [name for name, value in found.items() if value.ndim == 2 and value.size]
    if request.columns and request.columns[0] in matrices:
        return request.columns[0], replace(request, columns=request.columns[1:])
    if "val" in matrices:
        return "val", request
    long = [name for name in matrices if found[name].size > 1 and not _TIME.fullmatch(name)]
    if not long:
        raise FormatError("it holds no matrix of samples")
    longest = [name for name in long if max(found[name].shape) > MAX_LEADS] or long
    likely = [name for name in longest if is_ecg(name.rpartition(".")[2])]
    likely = likely or [name for name in longest if _SIGNAL.fullmatch(name)]
    likely = likely or [name for name in longest if not is_other(name)] or longest
    if len(likely) > 1:
        raise FormatError(f"any of {listed(likely)} could be the signal; name it with --column")
    return likely[0], request


def _companion(request: Request, shape: tuple[int, ...]) -> tuple[float, tuple[Lead, ...]] | None:
    """The rate and leads from the .hea or .info beside the file."""
    if (path := request.path.with_suffix(".hea")).is_file():
        stated = header.load(path)
        if stated.signals and stated.signals[0].file.lower().endswith(".mat"):
            if stated.frames not in (None, shape[1]):
                raise FormatError(f"it has {shape[1]} samples but {path.name} says {stated.frames}")
            return stated.frame_rate_hz, tuple(signal.lead for signal in stated.signals)
    if (path := request.path.with_suffix(".info")).is_file():
        return info.parse(decode(path.read_bytes()))
    return None


def _of_biopac(
    loaded: dict[str, NDArray[Any] | str], count: int
) -> tuple[float, list[tuple[str, str]]] | None:
    """AcqKnowledge's rate, from the interval between samples, and each row's name and unit."""
    period = loaded.get("isi", "")
    scale, names, units = (
        [line.strip(" \0") for line in str(loaded.get(key, "")).split("\n")]
        for key in ("isi_units", "labels", "units")
    )
    if isinstance(period, str) or period.size != 1 or not period.flat[0] > 0:
        return None
    if scale[0] not in _PER_SECOND or not len(names) == len(units) == count:
        return None
    return _PER_SECOND[scale[0]] / float(period.flat[0]), list(zip(names, units, strict=True))


def _labelled(bare: Recording, labels: list[tuple[str, str]]) -> Recording:
    leads = tuple(
        Lead(name or lead.name, lead.gain or 1.0, 0.0, volt_unit(unit) or unit or NO_UNIT)
        for lead, (name, unit) in zip(bare.leads, labels, strict=True)
    )
    return replace(bare, leads=leads, kind=kind_of([lead.name for lead in leads]))


def _scaled(bare: Recording, leads: tuple[Lead, ...]) -> Recording:
    if len(leads) != len(bare.leads):
        raise FormatError(f"it has {len(bare.leads)} leads, but its .hea or .info has {len(leads)}")
    scaled = tuple(  # values with decimals were already multiplied to make them whole
        replace(lead, gain=(lead.gain or 1) * by.gain, baseline=lead.baseline * by.gain)
        if by.gain
        else lead
        for lead, by in zip(leads, bare.leads, strict=True)
    )
    gaps = merge_gaps([*bare.gaps, *take_gaps(bare.samples, -(2**15))])
    return replace(bare, leads=scaled, gaps=gaps, kind=kind_of([lead.name for lead in leads]))


def _is_clock(row: NDArray[Any]) -> bool:
    return look_of([row[:CLOCK_JUDGED].astype(np.float64)], 0) == "rising"


def _rate_hz(found: dict[str, NDArray[Any]], times: list[NDArray[Any]], request: Request) -> float:
    for name, value in found.items():
        if value.size == 1 and _RATE.fullmatch(name):
            return float(value.flat[0])
    for column in times:
        values = column.astype(np.float64)
        if _is_clock(values) and np.isfinite(values).all() and (np.diff(values) != 1).any():
            timing = find_timing(np.arange(len(values)), values, None, False, request)
            if timing.holes:
                raise FormatError("its times have holes; save it as CSV, in which they become gaps")
            return timing.rate_hz
    return request.needed_rate_hz("it has no variable fs, and no .hea or .info beside it")


def _bare(matrix: NDArray[Any], rate_hz: float, request: Request) -> Recording:
    names = unnamed(len(matrix))
    if matrix.dtype in (np.int16, np.int32):
        request.progress(1.0)
        return Recording(
            np.require(matrix, requirements=["W", "A"]), rate_hz, tuple(map(Lead, names))
        )
    gaps: list[Gap] = []
    by_block = []
    for start, stop in ranges(matrix.shape[1], len(matrix), request.progress):
        missing = ~np.isfinite(matrix[:, start:stop])
        gaps += gaps_at(start, missing)
        block = np.where(missing, 0, matrix[:, start:stop]).astype(np.float64)
        by_block.append([shrink(row) for row in block])
    by_lead = list(zip(*by_block, strict=True))
    scales = [common_scale(pieces) for pieces in by_lead]
    samples = allocate(len(matrix), matrix.shape[1], max(scale.bits for scale in scales))
    leads = []
    for row, name, pieces, scale in zip(samples, names, by_lead, scales, strict=True):
        start = 0
        for piece in pieces:
            row[start : start + len(piece.values)] = counts(piece, scale.gain)
            start += len(piece.values)
        if not scale.exact:
            request.warn(f"{name} is rounded to steps of {1 / scale.gain:.2g}")
        leads.append(Lead(name) if scale.gain == 1 else Lead(name, scale.gain, 0.0, NO_UNIT))
    return Recording(samples, rate_hz, tuple(leads), gaps=merge_gaps(gaps))
