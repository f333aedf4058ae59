"""How each beat differs from the patient's usual beat, in every lead, and where its waves lie.

Likeness to the beats before carries over from one patient to the next far better than shapes do.
Nothing here looks at later beats, except in a signal's opening seconds, so it is done only once.
"""

from collections.abc import Iterator

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg.beats.classes import F, V
from leadwire.dsp.ecg.tables import Table
from leadwire.dsp.ecg.waves import learned, windows
from leadwire.dsp.ecg.waves.points import P_ON, QRS_OFF, QRS_ON

NEAR_BEATS = 28  # that a beat is compared with, itself included
NEAR_S = 30.0  # and none further off than this
ALIKE_BEATS = 2 * learned.NEIGHBOURS + 1  # whose mean the wave network sees
OUTLINE = windows.span(-0.28, 0.384, 2)
ATRIAL, QRS, WHOLE = slice(0, 28), slice(22, 50), slice(22, None, 2)  # of the outline
ST_AFTER_J_S, ISOELECTRIC_S = 0.06, 0.012  # the second is before the QRS begins
P_CHANCE = 32  # the feature that is twice the chance of a P wave
TINY = np.float32(1e-12)
_LEVEL_COLUMNS = np.arange(-2, 3)  # 20 ms are averaged for each level


def describe(
    beats: Table, rows: Floats, rates_hz: Floats, new: Integers, first: Integers, last: Integers
) -> None:
    """Fill in the features, marks and ST level of the `new` beats.

    `rows` holds a window for each beat and lead. The table may hold several patients' beats: each
    new one may be compared with those from its `first` to its `last`.
    """
    times_s = beats["sample"] / rates_hz
    near, known = _neighbours(new, first, last, NEAR_BEATS)
    known &= np.abs(times_s[near] - times_s[new, None]) < NEAR_S
    shapes = _compare(beats, rows, times_s, new, first, near, known.astype(np.float32))
    waves = _delineate(beats, rows, rates_hz, new, *_neighbours(new, first, last, ALIKE_BEATS))

    clear = np.square(1.02 - beats["doubt"][new])
    share = clear / clear.sum(axis=1, keepdims=True)
    # A beat that is odd in one clean lead is odd, however usual it looks in the others.
    oddest = (shapes[..., :4] * (clear / clear.max(axis=1, keepdims=True))[..., None]).max(axis=1)
    columns = [
        np.einsum("bl,blf->bf", share, shapes),
        oddest,
        waves,
        np.minimum(clear.sum(axis=1), 2),
        *(np.minimum(beats[name][new], 1) for name in ("chance", "vf", "noise")),
    ]
    beats["features"][new] = np.column_stack(columns).clip(-6, 6)


def _neighbours(
    new: Integers, first: Integers, last: Integers, count: int
) -> tuple[Integers, Mask]:
    """For each new beat, `count` beats that end with it or in the opening, and which exist."""
    near = np.clip(first + count - 1, new, last)[:, None] - np.arange(count)
    return np.maximum(near, first[:, None]), near >= first[:, None]


def _compare(
    beats: Table,
    rows: Floats,
    times_s: Floats,
    new: Integers,
    first: Integers,
    near: Integers,
    known: Floats,
) -> Floats:
    """Features, as (new beat, lead, feature)."""
    outlines = np.ascontiguousarray(rows[..., OUTLINE])
    units = np.concatenate([windows.unit_rows(outlines[..., part]) for part in (QRS, WHOLE)], 2)
    likeness = (
        np.concatenate(
            [
                (units[near[part]].transpose(0, 2, 1, 3) @ units[new[part], :, :, None])[..., 0]
                for part in _parts(len(new))
            ]
        )
        / 2
    )  # beat, lead, neighbour
    earlier = [np.maximum(new - lag, first) for lag in (1, 2)]
    to_earlier = [np.einsum("bld,bld->bl", units[new], units[each]) / 2 for each in earlier]

    log_rr = np.log(np.diff(times_s, prepend=0).clip(0.2, 2.5)).astype(np.float32)
    timed = known * (near > first[:, None])
    pace = (timed * log_rr[near]).sum(axis=1) / (timed.sum(axis=1) + TINY)
    beats["early"][new] = np.where(new > first, log_rr[new] - pace, 0)

    # The usual beat is the commonest shape among those that look conducted and come on time.
    opinion, known = beats["opinion"], known[:, None]
    on_time = np.exp(2 * np.minimum(beats["early"], 0))[:, None]
    conducted = (1.02 - opinion[..., V] - opinion[..., F]) ** 2 * (1.05 - beats["doubt"]) * on_time
    kin = known * (np.exp(12 * (likeness - 1)) + TINY)

    def over(weights: Floats, values: Floats) -> Floats:
        sums: Floats = np.einsum("bln,bnl->bl", weights, values[near])
        return sums

    beats["standing"][new] = conducted[new] * np.square(over(kin, conducted) / known.sum(axis=2))
    usual = known * (beats["standing"][near].transpose(0, 2, 1) + TINY)
    usual *= np.where(near == new[:, None], np.float32(1e-3), np.float32(1))[:, None]
    usual /= usual.sum(axis=2, keepdims=True)
    template = np.concatenate(
        [
            (usual[part, :, None] @ outlines[near[part]].transpose(0, 2, 1, 3))[:, :, 0]
            for part in _parts(len(new))
        ]
    )
    kindred = kin.sum(axis=2)
    kin /= kindred[..., None]
    odds = (np.log(opinion[..., V] + 1e-4) - np.log(1 - opinion[..., V] + 1e-4)) / 4
    early = np.broadcast_to(3 * beats["early"][:, None], odds.shape)
    qrs, whole, atrial = (
        _differences(outlines[new, :, part], template[..., part]) for part in (QRS, WHOLE, ATRIAL)
    )
    columns = [
        *(qrs[0], whole[0], odds[new], _unlikeness(to_earlier[0])),
        *(qrs[1], qrs[2], qrs[3], whole[1], whole[2], whole[3], atrial[0], atrial[1], atrial[3]),
        (atrial[4] - qrs[4]) / 2 + 1,  # how tall the usual P wave is
        _unlikeness(to_earlier[1]),
        _unlikeness((usual * likeness).sum(axis=2)),
        _unlikeness((known * likeness).sum(axis=2) / known.sum(axis=2)),
        np.log(kindred / known.sum(axis=2) + TINY),
        *(over(weights, values) for weights in (kin, usual) for values in (odds, early)),
        *(np.log(opinion[new] + 1e-3) / 3).transpose(2, 0, 1),
        beats["doubt"][new],
    ]
    return np.stack(columns, axis=2)


def _differences(own: Floats, usual: Floats) -> list[Floats]:
    """In outline, size and sharpness; then the beat's own sharpness, and the usual size."""
    pair = np.stack([own, usual])
    pair -= pair @ np.full((pair.shape[3], 1), 1 / pair.shape[3], np.float32)
    slopes = np.diff(pair, axis=3)
    power = np.einsum("pbld,pbld->pbl", pair, pair) + TINY
    size = np.log(power) / 2
    sharpness = np.log(np.einsum("pbld,pbld->pbl", slopes, slopes) + TINY) - 2 * size
    correlation = np.einsum("bld,bld->bl", *pair) / np.sqrt(power[0]) / np.sqrt(power[1])
    return [
        _unlikeness(correlation),
        size[0] - size[1],
        sharpness[0] - sharpness[1],
        sharpness[0] + 2,
        size[1],
    ]


def _unlikeness(correlations: Floats) -> Floats:
    scaled: Floats = np.log(1.01 - correlations) / 2 + 2.3
    return scaled


def _delineate(
    beats: Table, rows: Floats, rates_hz: Floats, new: Integers, near: Integers, known: Mask
) -> Floats:
    """Marks each beat on its own lead. Gives what the marks say of its origin, as features."""
    leads, features = beats["lead"][new], []
    own, shapes = learned.scaled(rows), windows.unit_rows(rows[..., learned.QRS])
    for part in _parts(len(new)):
        these, those = (new[part], leads[part]), (near[part], leads[part, None])
        weights = known[part] * learned.kinship(
            np.einsum("bd,bnd->bn", shapes[these], shapes[those])
        )
        usual = (weights[:, None] @ own[those])[:, 0] / (weights.sum(axis=1, keepdims=True) + TINY)
        columns, chances = learned.read(learned.paired(own[these], usual))
        offsets_s = (columns - windows.ANCHOR) / windows.RATE_HZ
        beats["marks"][new[part]] = learned.present(offsets_s, chances) * rates_hz[new[part], None]
        beats["st"][new[part]] = _st_level(rows[these], columns)
        width_s, pr_s = (
            offsets_s[:, b] - offsets_s[:, a] for a, b in ((QRS_ON, QRS_OFF), (P_ON, QRS_ON))
        )
        odds = np.log(chances[:, 0] + 1e-3) - np.log(1.001 - chances[:, 0])
        features.append(
            np.column_stack(
                [
                    2 * chances[:, 0],
                    odds / 4,
                    25 * width_s - 2.5,
                    10 * (pr_s - 0.16),
                    10 * offsets_s[:, -1] - 3.5,
                ]
            )
        )
    return np.concatenate(features)


def _st_level(rows: Floats, columns: Floats) -> Floats:
    """The height above the PR segment, 60 ms after the end of the QRS."""
    shifts = np.array([-ISOELECTRIC_S, ST_AFTER_J_S]) * windows.RATE_HZ
    at = np.round(columns[:, [QRS_ON, QRS_OFF]] + shifts).astype(int)[..., None] + _LEVEL_COLUMNS
    levels = rows[np.arange(len(rows))[:, None, None], at.clip(0, windows.LENGTH - 1)].mean(axis=2)
    heights: Floats = levels[:, 1] - levels[:, 0]
    return heights


def _parts(count: int) -> Iterator[slice]:
    return (slice(start, start + windows.BATCH) for start in range(0, count, windows.BATCH))
