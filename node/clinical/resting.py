"""The reading of a resting ECG as a whole: what may be judged, and when it may be called normal."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from leadwire.codecs.recording import Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.twelve import CHEST, LEADS, LIMB, Resting
from leadwire.dsp.filters import FilterChoice, choose_filter
from leadwire.dsp.findings import Findings
from leadwire.dsp.leads import standard_lead
from leadwire.node.clinical import contour, words
from leadwire.node.clinical.statements import CONTOUR, NotAssessed, Statement, is_paced

GROUPS = ("normal", "infarction", "st_t", "conduction", "hypertrophy")
AXES = ("p_axis_deg", "qrs_axis_deg", "t_axis_deg")
ADULT_FROM = 16  # years
NORMAL_FROM, INFARCT_UNDER = 0.55, 0.2  # the chances that "normal" needs
AF_FROM, FLUTTER_FROM, SECONDED = 0.55, 0.25, 0.2  # an AF episode adds the last to the chance
VERY_SLOW_BPM, NORMAL_FROM_BPM, SLOW_BPM, FAST_BPM, VERY_FAST_BPM = 45, 50, 60, 100, 130
STEADY_P = 0.3
CROWDED_RR_MS = 500  # this fast, a "P wave" over half an RR before the QRS may be the T wave
SINUS_AXIS_DEG = (-30, 110)
HARMLESS = {"sinus_rhythm", "sinus_bradycardia"}


@dataclass(frozen=True)
class RestingReading:
    measurements: dict[str, float | None]
    statements: tuple[Statement, ...]
    chances: dict[str, float]
    not_assessed: tuple[NotAssessed, ...]
    seems_normal: bool  # as far as these seconds go


def resting_filter(values: Floats, rate_hz: float) -> FilterChoice:
    """Only hum and wander are taken off a resting ECG, since people measure on its paper."""
    hum = choose_filter(values, rate_hz)
    return FilterChoice(notch_hz=hum.notch_hz, harmonics=hum.harmonics, low_hz=0.5)


def standard_leads(recording: Recording) -> dict[str, int]:
    """The index of each of the twelve standard leads that there is."""
    named = {standard_lead(recording.leads[at].name): at for at in reversed(recording.ecg_leads)}
    return {name: named[name] for name in LEADS if name in named}


def read_resting(ecg: Resting, findings: Findings, age: float | None, sex: str) -> RestingReading:
    """`findings` are those of the same seconds as `ecg`."""
    atrial = atrial_rhythm(ecg, findings)
    paced = ecg.spikes[1] or is_paced(findings)
    measurements = _measurements(ecg, findings, has_p=not atrial)
    leads = {
        name: waves
        for name, waves in ecg.leads.items()
        if name in CHEST or (ecg.limbs_agree and not ecg.reversed_electrodes)
    }
    shape = contour.Contour(ecg, leads, measurements, age, sex)
    statements = [*_rhythm(ecg, measurements, atrial, paced)]
    left_out = [*_faults(ecg)]
    is_child = age is not None and age < ADULT_FROM
    is_ventricular = 2 * sum(beat.label == "V" for beat in findings.beats) > 1.5 * len(
        findings.beats
    )

    if paced or is_ventricular:
        why = "the ventricles are paced" if paced else "the beats are ventricular"
        left_out.append(NotAssessed(CONTOUR, why))
        statements += contour.concordant_shift(shape) if ecg.in_mv else ()
    elif is_child:
        left_out.append(
            NotAssessed(CONTOUR, f"the criteria are for adults, from {ADULT_FROM} years")
        )
        statements += (each for each in contour.timing(shape) if each.kind != "short_pr")
    else:
        statements += [*contour.conduction(shape), *contour.timing(shape)]
        if ecg.in_mv and contour.bundle_block(shape) == "lbbb":
            why = "left bundle branch block hides them; only a marked ST shift was sought"
            left_out.append(NotAssessed("Old infarction, ischaemia and hypertrophy", why))
            statements += contour.concordant_shift(shape)
        elif ecg.in_mv:
            for rules in (contour.infarction, contour.repolarisation, contour.voltage):
                statements += rules(shape)
    if measurements["qt_ms"] is None:
        left_out.append(NotAssessed("QT interval", "the T wave has no clear end"))

    is_learned = ecg.in_mv and not is_child and len(ecg.unusable) <= 2
    rate_bpm = measurements["heart_rate_bpm"] or 0
    seems_normal = (
        not left_out
        and all(each.kind in HARMLESS for each in statements)
        and rate_bpm >= NORMAL_FROM_BPM
        and ecg.chances["normal"] >= NORMAL_FROM
        and ecg.chances["infarction"] < INFARCT_UNDER
    )
    chances = {group: round(ecg.chances[group], 3) for group in GROUPS if is_learned}
    return RestingReading(measurements, (*statements,), chances, (*left_out,), seems_normal)


def atrial_rhythm(ecg: Resting, findings: Findings) -> str | None:
    """Whether the atria fibrillate ("af") or "flutter", by all leads and by the beat analysis."""
    af, flutter = ecg.chances["af"], ecg.chances["flutter"]
    if flutter >= max(FLUTTER_FROM, af):
        return "flutter"
    seconded = any(episode.kind == "af" for episode in findings.episodes)
    return "af" if af + flutter / 2 + SECONDED * seconded >= AF_FROM else None


def _measurements(ecg: Resting, findings: Findings, has_p: bool) -> dict[str, float | None]:
    bounds, rr_ms = ecg.bounds, findings.measurements.rr_ms
    is_crowded = (rr_ms or 0) < min(CROWDED_RR_MS, 2 * (bounds.pr_ms or 0))
    has_p = has_p and bounds.pr_ms is not None and ecg.p_steadiness >= STEADY_P and not is_crowded
    axes = (ecg.axes_deg[0] if has_p else None, *ecg.axes_deg[1:])
    return {
        "heart_rate_bpm": findings.measurements.heart_rate_bpm,
        "rr_ms": rr_ms,
        "p_ms": bounds.p_ms if has_p else None,
        "pr_ms": bounds.pr_ms if has_p else None,
        "qrs_ms": bounds.qrs_ms,
        "qt_ms": bounds.qt_ms,
        "qtc_ms": bounds.qt_ms and rr_ms and round(bounds.qt_ms / (rr_ms / 1000) ** (1 / 3)),
        **dict(zip(AXES, axes, strict=True)),
    }


def _rhythm(
    ecg: Resting, figures: Mapping[str, float | None], atrial: str | None, paced: bool
) -> Iterator[Statement]:
    if ecg.reversed_electrodes:
        i, v6 = (ecg.beats_mv[LEADS.index(name)] for name in ("I", "V6"))
        swings = ", ".join(
            f"{name} {row[abs(row).argmax()]:+.2f}"
            for name, row in (
                ("I", i),
                ("II", ecg.beats_mv[1]),
                ("III", ecg.beats_mv[2]),
                ("V6", v6),
            )
        )
        text = f"Limb electrodes reversed, probably {ecg.reversed_electrodes}: repeat the ECG"
        yield Statement(
            "leads_reversed", text, f"largest deflection in {swings}{' mV' * ecg.in_mv}"
        )
    rate_bpm, pr_ms, axis = (figures[key] for key in ("heart_rate_bpm", "pr_ms", "p_axis_deg"))
    rate = f"{rate_bpm:.0f} bpm" if rate_bpm else "no reliable rate"
    if paced or ecg.spikes[0]:
        chambers = (
            "Dual-chamber" if paced and ecg.spikes[0] else "Ventricular" if paced else "Atrial"
        )
        seen = "pacing spikes" if any(ecg.spikes) else "beats of paced shape"
        yield Statement(
            "paced", f"{chambers} pacing", f"{rate}, {seen}, QRS {ecg.bounds.qrs_ms} ms"
        )
    if atrial == "flutter" and not paced:
        yield Statement("flutter", "Atrial flutter", f"{rate}, regular atrial waves between beats")
    elif atrial == "af":
        rapid = " with a rapid ventricular rate" if (rate_bpm or 0) > FAST_BPM else ""
        yield Statement("af", f"Atrial fibrillation{rapid}", f"{rate}, irregular, no P waves")
    elif paced or ecg.spikes[0]:
        return
    elif not (pr_ms and rate_bpm):
        if (rate_bpm or 0) > VERY_FAST_BPM:
            width = "Wide" if ecg.bounds.qrs_ms >= contour.WIDE_MS else "Narrow"
            evidence = f"{rate}, QRS {ecg.bounds.qrs_ms} ms, no P wave found"
            yield Statement(
                f"{width.lower()}_tachycardia", f"{width}-complex tachycardia", evidence
            )
        elif rate_bpm and rate_bpm < NORMAL_FROM_BPM:
            text = "Slow rhythm without conducted P waves: consider complete AV block"
            yield Statement("av_block_3", text, f"{rate}, no P wave at a steady PR interval")
        else:
            yield Statement("rhythm_unclear", "Rhythm not determined", f"{rate}, no steady P wave")
    elif rate_bpm < VERY_SLOW_BPM:
        text = "Marked sinus bradycardia, or 2:1 AV block"
        yield Statement("marked_bradycardia", text, f"{rate}, PR {pr_ms} ms")
    elif axis is not None and not SINUS_AXIS_DEG[0] <= axis <= SINUS_AXIS_DEG[1]:
        yield Statement(
            "ectopic_atrial", "Possible ectopic atrial rhythm", f"{rate}, P axis {axis}°"
        )
    else:
        bpm = round(rate_bpm)
        pace = "bradycardia" if bpm < SLOW_BPM else "tachycardia" if bpm > FAST_BPM else "rhythm"
        yield Statement(f"sinus_{pace}", f"Sinus {pace}", f"{rate}, PR {pr_ms} ms")


def _faults(ecg: Resting) -> Iterator[NotAssessed]:
    for why in dict.fromkeys(ecg.unusable.values()):
        names = [name for name in LEADS if ecg.unusable.get(name) == why]
        which = (
            "The limb leads"
            if names == [*LIMB]
            else f"Lead{'s' * (len(names) > 1)} {words.listed(names)}"
        )
        yield NotAssessed(
            f"{which}, and findings that rest on {'them' if names[1:] else 'it'}", why
        )
    if ecg.reversed_electrodes:
        yield NotAssessed("Axes and findings in the limb leads", "electrodes are reversed")
    if not ecg.limbs_agree:
        why = "the limb leads do not add up (III = II − I), so their gains or names are wrong"
        yield NotAssessed("Axes, infarction, ST level and hypertrophy", why)
    elif not ecg.in_mv:
        why = "the gain is unknown, or too far from a heart's to be right"
        yield NotAssessed("Infarction, ST level and hypertrophy", why)
