"""Statements on the shape of a resting ECG's beats, each with the measurements behind it.

Published rules decide wherever they do as well as the model: AHA/ACCF/HRS 2009 for intervals, axes
and voltage, and the Fourth Universal Definition of Myocardial Infarction for ST and T.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from leadwire.dsp.ecg.twelve import CHEST, LEADS, LIMB, LeadWaves, Resting
from leadwire.node.clinical import words
from leadwire.node.clinical.statements import Statement

# The chance from which the model's finding is stated.
STATED_FROM = {
    "lbbb": 0.45,
    "rbbb": 0.5,
    "incomplete_rbbb": 0.4,
    "lafb": 0.38,
    "lvh": 0.22,
    "infarction_anterior": 0.29,
    "infarction_inferior": 0.28,
    "infarction": 0.5,
    "st_t": 0.45,
}
# A bundle branch block by the rule needs only this chance. A false left one would hide an infarct.
BORNE_OUT_FROM = {"lbbb": 0.2, "rbbb": 0.1}
LIKELY = 0.55  # below this a learned finding is called possible
WIDE_MS, NEARLY_WIDE_MS = 120, 115  # the second is within the error of measuring
SHORT_PR_MS, LONG_PR_MS = 110, 200
# The PR shortens as the rate rises, so a slow heart is allowed more before its block is certain.
BLOCKED_PR = (60, 100), (220, 201)  # bpm, and ms
LONG_QTC_MS, VERY_LONG_QTC_MS, SHORT_QTC_MS = {"M": 460, "F": 470}, 500, 330
LEFT_AXIS_DEG, RIGHT_AXIS_DEG = -30, 90
ELEVATION_MV, DEPRESSION_MV, INVERSION_MV = 0.1, 0.05, 0.1
LOW_LIMB_MV, LOW_CHEST_MV = 0.5, 1.0
Q_MS, Q_MV = 30, 0.1
INFERIOR, ANTERIOR, LATERAL = ("II", "III", "aVF"), CHEST[:4], ("I", "aVL", "V5", "V6")
WALLS = {"anterior": ANTERIOR, "inferior": INFERIOR, "lateral": LATERAL}
NEIGHBOURS = (("I", "aVL"), ("II", "aVF"), ("III", "aVF"), ("II", "III"), *pairwise(CHEST))


@dataclass(frozen=True)
class Contour:
    """`leads` are those that may be judged: usable, and where their names say."""

    ecg: Resting
    leads: Mapping[str, LeadWaves]
    measurements: Mapping[str, float | None]
    age: float | None
    sex: str

    def has(self, names: Sequence[str]) -> bool:
        return all(name in self.leads for name in names)

    def says(self, kind: str) -> bool:
        return self.ecg.chances[kind] >= STATED_FROM[kind]

    def listed(self, form: str, names: Sequence[str]) -> str:
        """Such as "0.21 mV in II, 0.30 mV in III"; `form` names the fields of `w`."""
        return ", ".join(f"{form.format(w=self.leads[name])} in {name}" for name in names)

    def adjoining(self, shows: Callable[[str, LeadWaves], bool]) -> list[str]:
        """The leads that show something together with a neighbour."""
        found = {name for name, waves in self.leads.items() if shows(name, waves)}
        paired = {name for pair in NEIGHBOURS if found.issuperset(pair) for name in pair}
        return [name for name in LEADS if name in paired]


def timing(ecg: Contour) -> Iterator[Statement]:
    """What the PR and QT intervals say. It needs no gain."""
    pr_ms, qt_ms, qtc_ms = (ecg.measurements[key] for key in ("pr_ms", "qt_ms", "qtc_ms"))
    qrs_ms = ecg.ecg.bounds.qrs_ms
    if pr_ms and pr_ms >= np.interp(ecg.measurements["heart_rate_bpm"] or 0, *BLOCKED_PR):
        yield Statement("av_block_1", "First-degree AV block", f"PR {pr_ms} ms")
    elif pr_ms and pr_ms > LONG_PR_MS:
        yield Statement("long_pr", "Borderline first-degree AV block", f"PR {pr_ms} ms")
    elif pr_ms and pr_ms < WIDE_MS and qrs_ms >= WIDE_MS and not bundle_block(ecg):
        evidence = f"PR {pr_ms} ms, QRS {qrs_ms} ms"
        yield Statement("pre_excitation", "Possible ventricular pre-excitation", evidence)
    elif pr_ms and pr_ms < SHORT_PR_MS:
        yield Statement("short_pr", "Short PR interval", f"PR {pr_ms} ms")
    if qtc_ms:
        evidence = f"QT {qt_ms} ms, QTc {qtc_ms} ms (Fridericia)"
        if qrs_ms >= WIDE_MS:  # a wide QRS lengthens the QT without slowing repolarisation
            qtc_ms -= qrs_ms - 100
            evidence += f", {qtc_ms} ms allowing for the wide QRS"
        if qtc_ms >= LONG_QTC_MS.get(ecg.sex, LONG_QTC_MS["M"]):
            text = "Markedly long QT" if qtc_ms >= VERY_LONG_QTC_MS else "Long QT"
            yield Statement("long_qt", text, evidence)
        elif qtc_ms <= SHORT_QTC_MS:
            yield Statement("short_qt", "Short QT", evidence)


def bundle_block(ecg: Contour) -> str | None:
    """Which bundle branch is blocked, as "lbbb" or "rbbb"."""
    qrs_ms = ecg.ecg.bounds.qrs_ms
    if qrs_ms < NEARLY_WIDE_MS or not ecg.has(["V1"]):
        return None
    kind = max(("lbbb", "rbbb"), key=ecg.ecg.chances.__getitem__)
    by_rule = meets_block_rule(kind, ecg.leads) and ecg.ecg.chances[kind] >= BORNE_OUT_FROM[kind]
    return kind if (by_rule and qrs_ms >= WIDE_MS) or ecg.says(kind) else None


def meets_block_rule(kind: str, leads: Mapping[str, LeadWaves]) -> bool:
    """Whether a wide QRS ends towards V1 (right), or points away from it and peaks late (left)."""
    v1, sides = leads["V1"], [leads[name] for name in ("I", "V6") if name in leads]
    if kind == "rbbb":
        return v1.peak_ms > 50 and v1.tallest_mv > 0.15 and any(each.s_ms > 40 for each in sides)
    is_late = any(each.peak_ms > 60 and each.q_mv < 0.05 for each in sides)
    return is_late and v1.deepest_mv > 2 * v1.tallest_mv


def conduction(ecg: Contour) -> Iterator[Statement]:
    """What the shape and direction of the QRS say. It needs no gain."""
    qrs_ms, axis = ecg.ecg.bounds.qrs_ms, ecg.ecg.axes_deg[1]
    width, block = f"QRS {qrs_ms} ms", bundle_block(ecg)
    sides = [name for name in ("I", "V6") if name in ecg.leads]
    if block == "lbbb":
        v1 = "QS in V1" if not ecg.leads["V1"].r_mv else "rS in V1"
        peaks = ecg.listed("R peak at {w.peak_ms:.0f} ms", sides)
        yield Statement("lbbb", "Left bundle branch block", _joined(width, v1, peaks))
    elif block == "rbbb" or (ecg.has(["V1"]) and ecg.says("incomplete_rbbb")):
        v1 = (
            "R′ in V1"
            if ecg.leads["V1"].r2_mv
            else ecg.listed("R peak at {w.peak_ms:.0f} ms", ["V1"])
        )
        s_waves = ecg.listed("S {w.s_ms:.0f} ms", [name for name in sides if ecg.leads[name].s_ms])
        text = "Right" if block else "Incomplete right"
        evidence = _joined(width, v1, s_waves)
        yield Statement(block or "incomplete_rbbb", f"{text} bundle branch block", evidence)
    elif qrs_ms >= WIDE_MS:
        yield Statement("wide_qrs", "Intraventricular conduction delay", width)
    if axis is None:
        return
    direction = f"QRS axis {axis}°"
    if axis < LEFT_AXIS_DEG + 10 and block != "lbbb" and ecg.says("lafb"):
        small_r = [name for name in INFERIOR if 0 < ecg.leads[name].r_mv < ecg.leads[name].s_mv]
        shape = f"rS in {words.listed(small_r)}" if small_r else ""
        yield Statement("lafb", "Left anterior fascicular block", _joined(direction, shape, width))
    if -90 <= axis < LEFT_AXIS_DEG:
        yield Statement("left_axis", "Left axis deviation", direction)
    elif axis > RIGHT_AXIS_DEG:
        yield Statement("right_axis", "Right axis deviation", direction)
    elif axis < -90:
        yield Statement("extreme_axis", "Extreme axis deviation", direction)


def voltage(ecg: Contour) -> Iterator[Statement]:
    leads, axis = ecg.leads, ecg.ecg.axes_deg[1]
    if ecg.has(["aVL", "V1", "V3", "V5", "V6"]) and ecg.says("lvh"):
        sokolow_mv = leads["V1"].deepest_mv + max(leads["V5"].r_mv, leads["V6"].r_mv)
        cornell_mv = leads["aVL"].r_mv + leads["V3"].deepest_mv
        evidence = (
            f"S in V1 + R in V5 or V6 {sokolow_mv:.1f} mV, R in aVL + S in V3 {cornell_mv:.1f} mV"
        )
        yield _learned(ecg, "lvh", "left ventricular hypertrophy", evidence)
    if ecg.has(["V1"]) and axis is not None and axis > 100 and not bundle_block(ecg):
        v1 = leads["V1"]
        if v1.tallest_mv > max(0.6, v1.deepest_mv):
            evidence = f"R {v1.tallest_mv:.1f} mV in V1, QRS axis {axis}°"
            yield Statement("rvh", "Possible right ventricular hypertrophy", evidence)
    low = {
        where: most
        for where, names, limit in (("limb", LIMB, LOW_LIMB_MV), ("chest", CHEST, LOW_CHEST_MV))
        if ecg.has(names)
        and (most := max(leads[name].tallest_mv + leads[name].deepest_mv for name in names)) < limit
    }
    if low:
        sizes = ", ".join(f"{most:.2f} mV in the {where} leads" for where, most in low.items())
        text = f"Low voltage in the {' and '.join(low)} leads"
        yield Statement("low_voltage", text, f"QRS at most {sizes}")


def infarction(ecg: Contour) -> Iterator[Statement]:
    def q_waves(names: Sequence[str]) -> list[str]:
        leads = {name: ecg.leads[name] for name in names if name in ecg.leads}
        return [name for name, w in leads.items() if w.q_ms >= Q_MS and w.q_mv >= Q_MV]

    def evidence(names: Sequence[str]) -> str:
        with_q = [name for name in names if ecg.leads[name].q_ms >= 20]
        q = ecg.listed("Q {w.q_ms:.0f} ms and {w.q_mv:.2f} mV", with_q)
        return _joined(q, ecg.listed("R {w.r_mv:.2f} mV", [n for n in names if n not in with_q]))

    walls = [
        wall
        for wall in ("anterior", "inferior")
        if ecg.has(WALLS[wall]) and ecg.says(f"infarction_{wall}")
    ]
    for wall in walls:
        yield _learned(ecg, f"infarction_{wall}", f"{wall} infarct", evidence(WALLS[wall]))
    if ecg.has(LEADS) and ecg.says("infarction"):
        if len(lateral := q_waves(LATERAL)) > 1:
            yield Statement("infarction_lateral", "Possible lateral infarct", evidence(lateral))
        elif not walls:
            shown = q_waves([name for name in LEADS if name != "aVR"]) or ["aVF", "V2", "V3"]
            yield Statement("infarction", "Possible infarct, site unclear", evidence(shown))


def repolarisation(ecg: Contour) -> Iterator[Statement]:
    """After a right bundle branch block, ST and T fall in V1 to V3 by themselves."""
    secondary = ("aVR", *(CHEST[:3] if bundle_block(ecg) == "rbbb" else ()))
    raised = ecg.adjoining(lambda name, w: min(w.j_mv, w.st_mv + 0.02) >= _elevation_mv(ecg, name))
    lowered = ecg.adjoining(
        lambda name, w: name not in secondary and max(w.j_mv, w.st_mv) <= -DEPRESSION_MV
    )
    inverted = ecg.adjoining(
        lambda name, w: (
            name not in (*secondary, "V1")
            and w.t_mv <= -INVERSION_MV
            and (name in CHEST or w.tallest_mv > w.deepest_mv or w.q_ms >= Q_MS)
        )
    )
    if raised:
        is_slight = all(ecg.leads[name].j_mv < 0.3 * ecg.leads[name].t_mv for name in raised)
        is_benign = is_slight and not lowered and ecg.ecg.chances["normal"] >= LIKELY
        causes = "early repolarisation, pericarditis or " * is_benign + "acute infarction"
        text = f"ST elevation, {_walls(raised)}: consider {causes}"
        yield Statement("st_elevation", text, "J point " + ecg.listed("{w.j_mv:+.2f} mV", raised))
    if lowered:
        evidence = "ST " + ecg.listed("{w.st_mv:+.2f} mV", lowered)
        yield Statement("st_depression", f"ST depression, {_walls(lowered)}", evidence)
    if inverted:
        evidence = "T " + ecg.listed("{w.t_mv:+.2f} mV", inverted)
        yield Statement("t_inversion", f"T-wave inversion, {_walls(inverted)}", evidence)
    if not (raised or lowered or inverted) and ecg.has(LEADS) and ecg.says("st_t"):
        upright = sorted(("I", "II", *CHEST[2:]), key=lambda name: ecg.leads[name].t_mv)
        evidence = "T " + ecg.listed("{w.t_mv:+.2f} mV", upright[:3])
        yield Statement("st_t_change", "Nonspecific ST or T-wave change", evidence)


def concordant_shift(ecg: Contour) -> Iterator[Statement]:
    """Smith's form of Sgarbossa's criteria, which hold in left bundle branch block and pacing."""

    def shows(name: str, w: LeadWaves) -> bool:
        if w.tallest_mv > w.deepest_mv:
            return name != "aVR" and w.j_mv >= ELEVATION_MV and w.st_mv >= ELEVATION_MV
        lowered = name in CHEST[:3] and max(w.j_mv, w.st_mv) <= -ELEVATION_MV
        return lowered or w.j_mv >= max(2 * ELEVATION_MV, 0.25 * w.deepest_mv)

    if shifted := ecg.adjoining(shows):
        text = "ST shift that the wide QRS does not explain: consider acute infarction"
        yield Statement("st_elevation", text, "J point " + ecg.listed("{w.j_mv:+.2f} mV", shifted))


def _elevation_mv(ecg: Contour, lead: str) -> float:
    """V2 and V3 are raised in health, most in young men. Unknown, it is as for an older man."""
    least = ELEVATION_MV
    if lead in ("V2", "V3"):
        is_young_man = ecg.sex == "M" and ecg.age is not None and ecg.age < 40
        least = 0.15 if ecg.sex == "F" else 0.25 if is_young_man else 0.2
    # A deep S, as in hypertrophy, lifts the J point behind it.
    return max(least, 0.1 * ecg.leads[lead].s_mv)


def _learned(ecg: Contour, kind: str, finding: str, evidence: str) -> Statement:
    is_likely = ecg.ecg.chances[kind] >= LIKELY
    return Statement(kind, finding.capitalize() if is_likely else f"Possible {finding}", evidence)


def _walls(names: Sequence[str]) -> str:
    shown = {wall: len({*names} & {*leads}) for wall, leads in WALLS.items()}
    return words.listed(
        [wall for wall, count in shown.items() if count >= min(2, max(shown.values()))]
    )


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
