"""What the reading of an ECG says and what it leaves open, and the statements on rhythm alone."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from leadwire.codecs.nomenclature import EPISODES
from leadwire.dsp.findings import EpisodeKind, Findings
from leadwire.node.clinical import words

CONTOUR = "Infarction, ischaemia, conduction and hypertrophy"
NO_SIGNAL: tuple[EpisodeKind, ...] = ("leads_off", "noise")
# What a reader must see first. Any other kind follows these, in the order it was stated.
GRAVEST = (
    *("vf", "asystole", "vt", "wide_tachycardia", "st_elevation", "av_block_3", "leads_reversed"),
    *("infarction_anterior", "infarction_inferior", "infarction_lateral", "infarction"),
    *(
        "pause",
        "marked_bradycardia",
        "af",
        "flutter",
        "narrow_tachycardia",
        "paced",
        "lbbb",
        "st_depression",
    ),
    *("t_inversion", "long_qt", "pre_excitation", "rbbb", "lvh"),
)
MILDEST = ("sinus_tachycardia", "sinus_bradycardia", "sinus_rhythm")


@dataclass(frozen=True)
class Statement:
    kind: str  # for programs, such as "rbbb"
    text: str
    evidence: str = ""  # the measurements that support it


@dataclass(frozen=True)
class NotAssessed:
    what: str
    why: str

    def __str__(self) -> str:
        return f"{self.what}: {self.why}."


def gravest_first(statements: Iterable[Statement]) -> tuple[Statement, ...]:
    """One statement of each kind: the first that was made."""
    order, first = (*GRAVEST, "", *MILDEST), dict[str, Statement]()
    for each in statements:
        first.setdefault(each.kind, each)
    return tuple(
        sorted(first.values(), key=lambda s: order.index(s.kind if s.kind in order else ""))
    )


def is_paced(findings: Findings) -> bool:
    """Whether most beats are."""
    return 2 * sum(beat.paced for beat in findings.beats) > len(findings.beats)


def of_rhythm(findings: Findings) -> Iterator[Statement]:
    """The episodes and the ectopic beats."""
    for kind, code in EPISODES.items():
        lengths_s = [each.end_s - each.start_s for each in findings.episodes if each.kind == kind]
        if lengths_s and kind not in NO_SIGNAL:
            total = words.duration(sum(lengths_s))
            evidence = f"{words.count(len(lengths_s), 'episode')}, {total}"
            more = f" in all, the longest {words.duration(max(lengths_s))}" * (len(lengths_s) > 1)
            yield Statement(kind, code.meaning, evidence + more)
    counts = Counter[str](beat.label for beat in findings.beats)
    counts["paced"] = sum(beat.paced for beat in findings.beats)
    for label, name, text in (
        ("paced", "paced", "Paced beats"),
        ("V", "ventricular_ectopy", "Ventricular ectopic beats"),
        ("S", "supraventricular_ectopy", "Supraventricular ectopic beats"),
    ):
        if counts[label]:
            share = f"{100 * counts[label] / len(findings.beats):.3g}"
            yield Statement(name, text, f"{counts[label]:,} of {len(findings.beats):,}, {share} %")
