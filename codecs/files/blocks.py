"""Long recordings are held once and worked on a block at a time. The size limits are here too."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from leadwire.codecs.recording import MAX_LEADS, Gap, Recording, gaps_in, merge_gaps
from leadwire.dsp.arrays import Integers, Mask
from leadwire.dsp.errors import FormatError

Progress = Callable[[float], None]  # told the share that is done, from 0 to 1

MAX_SAMPLES = 2**33  # over all leads: a week of twelve leads at 1 kHz is 7.3e9
MIN_RATE_HZ = 1e-3
HOLLOWEST = 1000  # samples of gap for each one that was recorded
BLOCK_SAMPLES = 2**18  # over all leads: small enough for the processor's cache


def unwatched(share: float) -> None:
    """The progress callback of a caller that has none."""


def allocate(leads: int, length: int, bits: int) -> Integers:
    """Zeroed samples, or a refusal if a header asks for more than can be meant."""
    if leads > MAX_LEADS or leads * length > MAX_SAMPLES:
        raise FormatError(
            f"it claims {leads:,} leads of {length:,} samples, and the limit is {MAX_LEADS:,} leads"
            f" and {MAX_SAMPLES:,} samples in all; check that the file is intact"
        )
    return np.zeros((leads, length), np.int16 if bits <= 16 else np.int32)


def check_not_hollow(held: int, length: int) -> None:
    """Refuse to spread `held` samples over a `length` that only a damaged number can explain."""
    if length > HOLLOWEST * max(held, HOLLOWEST):
        raise FormatError(
            f"it holds {held:,} samples but claims to span {length:,}; correct its times or lengths"
        )


def ranges(length: int, width: int, progress: Progress, unit: int = 1) -> Iterator[tuple[int, int]]:
    """`[start, stop)` of each block of rows `width` samples wide. `unit` divides each start."""
    step = max(BLOCK_SAMPLES // (width * unit), 1) * unit
    for start in range(0, length, step):
        stop = min(start + step, length)
        yield start, stop
        progress(stop / length)


def blocks(
    recording: Recording, progress: Progress = unwatched, unit: int = 1
) -> Iterator[tuple[int, Integers, Mask]]:
    """Each block's first sample index, its samples, and which of them are missing."""
    edges = np.array([(gap.start, gap.stop) for gap in recording.gaps]).reshape(-1, 2)
    for start, stop in ranges(recording.length, len(recording.leads), progress, unit):
        samples = recording.samples[:, start:stop]
        missing = np.zeros(samples.shape, bool)
        for index in np.flatnonzero((edges[:, 0] < stop) & (edges[:, 1] > start)):
            gap = recording.gaps[index]
            rows = slice(None) if gap.lead is None else gap.lead
            missing[rows, max(gap.start - start, 0) : gap.stop - start] = True
        yield start, samples, missing


def bits_needed(recording: Recording, *, keep_lowest_free: bool = False) -> int:
    """16, 24 or 32. Some formats reserve their lowest value to mean "missing"."""
    low, high = int(recording.samples.min()) - keep_lowest_free, int(recording.samples.max())
    for bits in (16, 24, 32):
        if -(2 ** (bits - 1)) <= low and high < 2 ** (bits - 1):
            return bits
    raise FormatError("the samples need more than the format's 32 bits; write .txt or .csv")


def take_gaps(samples: Integers, invalid: int) -> tuple[Gap, ...]:
    """The gaps that the value `invalid` marks. Those samples are set to 0 in place."""
    gaps: list[Gap] = []
    for start, stop in ranges(samples.shape[1], len(samples), unwatched):
        missing = samples[:, start:stop] == invalid
        if missing.any():
            samples[:, start:stop][missing] = 0
            gaps += gaps_at(start, missing)
    return merge_gaps(gaps)


def blanked(recording: Recording) -> Recording:
    """The recording, with the samples in its gaps set to 0 in place."""
    for gap in recording.gaps:
        recording.samples[slice(None) if gap.lead is None else gap.lead, gap.start : gap.stop] = 0
    return recording


def gaps_at(start: int, missing: Mask) -> list[Gap]:
    """The gaps in a block that begins at sample `start`."""
    everywhere = np.all(missing, axis=0, keepdims=True)
    gaps = gaps_in(everywhere) + gaps_in(missing & ~everywhere)
    return [Gap(gap.start + start, gap.stop + start, gap.reason, gap.lead) for gap in gaps]


def gaps_of(gaps: Iterable[Gap], chosen: Sequence[int]) -> list[Gap]:
    """The gaps that remain when only the `chosen` leads do."""
    kept = []
    for gap in gaps:
        rows = [row for row, at in enumerate(chosen) if at == gap.lead]
        kept += [gap] if gap.lead is None else [replace(gap, lead=row) for row in rows]
    return kept


def only(recording: Recording, chosen: Sequence[int]) -> Recording:
    """The recording with the `chosen` leads alone."""
    leads = tuple(recording.leads[at] for at in chosen)
    gaps = tuple(gaps_of(recording.gaps, chosen))
    return replace(recording, samples=recording.samples[list(chosen)], leads=leads, gaps=gaps)


def unpack_24(data: bytes | memoryview) -> Integers:
    """Little-endian signed three-byte integers."""
    wide = np.zeros((len(data) // 3, 4), np.uint8)
    wide[:, 1:] = np.frombuffer(data, np.uint8, 3 * len(wide)).reshape(-1, 3)
    values: Integers = wide.view("<i4").ravel() >> 8
    return values


def pack(values: Integers, bits: int) -> bytes:
    """Little-endian signed integers of 16, 24 or 32 bits, in row order."""
    if bits == 24:
        return np.ascontiguousarray(values, "<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    return np.ascontiguousarray(values, f"<i{bits // 8}").tobytes()
