"""Which channels are leads of an ECG: by name, by unit, and where those are silent, by content."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from leadwire.dsp.arrays import Floats

# What a stretch of signal looks like. An arrest and plain noise are both "unclear".
Look = Literal["ecg", "unclear", "flat", "smooth", "rising"]

WINDOW_S = 5.0
SLOWEST_HZ = 40.0  # a slower signal has no QRS band to judge by
QRS_BAND_HZ = (8.0, 30.0)
PULSE_FROM_HZ, BREATH_FROM_HZ = 0.7, 0.1
QRS_SHARE = 0.03  # of the power above a breath's, in the QRS band
SMOOTH_SHARE = 0.006  # of all power; pulse waves stay under it, and fibrillation over
SPIKY_KURTOSIS = 7.0  # noise has 3, and an EEG rarely 7
STEPPED_SHARE = 0.05  # a heart rate or a flag changes in fewer samples than this
RISING_SHARE = 0.95  # of the changes in a clock or counter; the rest are wraps and jitter

_STANDARD_LEAD = re.compile(
    r"(?:(?:ecg|ekg|lead)[ _-]*)*(?:ml|d)?(i{1,3}|av[rlf]|v[1-9]r?|mcl[1-6]|cm5)", re.I
)
_BIPOLAR = re.compile(r"(?:l[al]|ra|v\w?)-(?:l[al]|r[al])", re.I)
# Beside other leads these are leads too, but over a column of a log "V" is more likely volts.
_OTHER_LEAD = re.compile(r"(?:lead[ _]?)?(?:-avr|v|mcl|v[xyz]|mv[1-6]|c[cms][1-6]|es|as|ai)", re.I)
_ECG_WORD = re.compile(r"e[ck]g|[эе]кг|cardiog|cardio$|心电|心電|^lead[ _]?\d+$", re.I)
_LEAD_II = re.compile(r"\b(ML|lead)?II\b|\bLL-RA\b", re.I)
_SITE = r"(?:fp|af|fc|ft|cp|tp|po|[fctpoi])(?:z|10|[1-9])"  # of the 10-10 system
_EEG = re.compile(rf"eeg.*|{_SITE}(?:[-:_]\w+)?\.*", re.I)
# What is worked out from an ECG, or logged beside it, often has "ECG" in its name too.
_DERIVED = re.compile(
    r"\b(hr|rr|rri|ibi|bpm|edr|rate|status\d*|quality|peaks?|marker|events?|trigger|time|timestamp"
    r"|resp\w*|imp\w*|leads? ?off|counter)\b",
    re.I,
)
_NOT_ECG = re.compile(
    r"\b(pleth\w*|ppg|bvp|pulse?\w*|s[ap]o2|ir|red|(n?i|a)?bp|art|pap|cvp|icp|press\w*|rsp|pzt|rip"
    r"|breath\w*|atem\w*|\w*flow|nasal|thor\w*|abd\w*|snore|(et)?co2|eeg|emg|eog|loc|roc|egg|eda|gsr"
    r"|pcg|scg|sound|audio|mic|temp\w*|acc(el\w*)?|gyro?\w*|mag|pos(ition)?|light|lux|batt\w*|index"
    r"|zeit|seconds?)(\d+[a-z]?|[xyz])?\b",
    re.I,
)
_NOT_VOLTS = re.compile(
    r"[cm]m ?(hg|h2o)|[hk]?pa|m?bar|%|bpm|1?/min|hz|m?s|sec|min|k?ohms?|[kK]?Ω|[uµμ]s|m?l(/\w+)?"
    r"|m?g|m/s.*|(deg|°) ?[cf]?(/s)?|db",
    re.I,
)


def standard_lead(name: str) -> str | None:
    """The lead that a name stands for, if any: II for MLII, Lead II, ECG ii and the like."""
    match = _STANDARD_LEAD.fullmatch(name.strip())
    return match[1].upper().replace("AV", "aV") if match else None


def is_bipolar(name: str) -> bool:
    """Whether a channel is named after two electrodes, like LL-RA."""
    return bool(_BIPOLAR.fullmatch(name.strip()))


def may_be_lead(name: str) -> bool:
    """Whether a name such as V or MCL is a lead's, provided that other leads stand beside it."""
    return bool(_OTHER_LEAD.fullmatch(name))


def is_ecg(name: str) -> bool:
    """Whether a channel's name says that it is a lead of an ECG."""
    if standard_lead(name) or is_bipolar(name):
        return True
    return bool(_ECG_WORD.search(name) and not _DERIVED.search(name.replace("_", " ")))


def is_eeg(name: str) -> bool:
    return bool(_EEG.fullmatch(name.strip()))


def is_other(name: str, unit: str = "") -> bool:
    """Whether a channel's name or unit says that it is something else than an ECG."""
    if _NOT_VOLTS.fullmatch(unit.strip()):
        return True
    words = name.replace("_", " ")
    return not is_ecg(name) and bool(_NOT_ECG.search(words) or _DERIVED.search(words))


def ecg_channels(
    names: Sequence[str],
    units: Sequence[str] = (),
    look_at: Callable[[int], Look] | None = None,
) -> tuple[int, ...]:
    """The indices of the ECG leads. `look_at` is asked only of channels whose names do not tell.

    A channel that is named as an ECG is one whatever it shows, as an arrest shows no beats.
    """
    possible = [
        at for at, name in enumerate(names) if not is_other(name, units[at] if units else "")
    ]
    named = [at for at in possible if is_ecg(names[at]) or may_be_lead(names[at])]
    unknown = [at for at in possible if at not in named]
    # C3 is a chest lead on one cart and a place on the scalp in a sleep study.
    unknown = [at for at in unknown if not is_eeg(names[at])] or ([] if named else unknown)
    if look_at is None:
        return tuple(named or unknown)
    looks = {at: look_at(at) for at in unknown}
    if found := named + [at for at in unknown if looks[at] == "ecg"]:
        return tuple(sorted(found))
    unclear = [at for at in unknown if looks[at] == "unclear"]
    return tuple(unclear or [at for at in unknown if looks[at] == "flat"])


def best_lead(names: Sequence[str], among: Sequence[int] = ()) -> int:
    """The index of lead II or its Holter cousin, which shows P waves best, or of the first ECG.

    `among` are the ECG leads, if more than their names is known of them.
    """
    among = among or ecg_channels(names) or [0]
    return next((at for at in among if _LEAD_II.search(names[at].replace("_", " "))), among[0])


def look_of(windows: Sequence[Floats], rate_hz: float) -> Look:
    """What most of these stretches of one channel look like. Each is about WINDOW_S long."""
    whole = [window[~np.isnan(window)] for window in windows]
    moving = [window for window in whole if len(window) and np.ptp(window) > 0]
    if not moving:
        return "flat"
    steps = np.concatenate([np.diff(window) for window in moving])
    if np.count_nonzero(steps > 0) >= max(RISING_SHARE * np.count_nonzero(steps), 16):
        return "rising"
    if np.count_nonzero(steps) < STEPPED_SHARE * len(steps):
        return "flat"
    long_enough = [window for window in moving if len(window) >= rate_hz * WINDOW_S / 2]
    if rate_hz < SLOWEST_HZ or not long_enough:
        return "unclear"
    of_beats, of_all, kurtosis = np.array([_shape(each, rate_hz) for each in long_enough]).T
    # A third is enough, or an arrest that lasts for most of a recording would disown its beats.
    if np.mean((of_beats > QRS_SHARE) & (kurtosis > SPIKY_KURTOSIS)) > 1 / 3:
        return "ecg"
    return "smooth" if np.mean(of_all < SMOOTH_SHARE) > 3 / 4 else "unclear"


def _shape(window: Floats, rate_hz: float) -> tuple[float, float, float]:
    """The QRS band's share of the power without and with breathing, and how spiky that band is."""
    level = window - np.linspace(window[0], window[-1], len(window))  # so that the ends meet
    spectrum = np.fft.rfft(level / np.ptp(window))
    hz, power = np.fft.rfftfreq(len(level), 1 / rate_hz), np.abs(spectrum) ** 2 + 1e-30
    low_hz, high_hz = QRS_BAND_HZ
    qrs, beats, everything = (
        power[(hz >= from_hz) & (hz < high_hz)].sum()
        for from_hz in (low_hz, PULSE_FROM_HZ, BREATH_FROM_HZ)
    )
    bell = np.exp(-((np.log((hz + 1e-9) / 14) / 0.55) ** 2))  # around 14 Hz; it does not ring
    edge = round(0.2 * rate_hz)
    squares = np.fft.irfft(spectrum * bell, len(level))[edge:-edge] ** 2 + 1e-30
    return qrs / beats, qrs / everything, float(np.mean(squares**2) / np.mean(squares) ** 2)
