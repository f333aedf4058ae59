"""The report's pages, each of which says whose it is, and writing them whole or not at all."""

import io
import logging
import tempfile
import threading
import warnings
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.backends.backend_pdf import PdfPages

from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Findings
from leadwire.node.clinical import names, words
from leadwire.node.report.pdf.overview import overview_blocks
from leadwire.node.report.pdf.sheet import BODY_WIDTH_MM, GREY, Sheet, paginate
from leadwire.node.report.pdf.strips import strip_blocks
from leadwire.node.report.pdf.subject import Review, Subject
from leadwire.node.report.pdf.text import Span, draw_lines, wrapped
from leadwire.node.report.reading import Reading, interpret

TITLES = {"ecg": "ECG report", "eeg": "EEG report", "breath": "Breath sound report"}
SEXES = {"F": "female", "M": "male", "O": "other sex"}
FOOTNOTE = (
    "leadwire is not a certified medical device. Print at actual size: a large square is 5 mm."
)
# DejaVu Sans comes with matplotlib. The others, where installed, add the scripts that it lacks.
FONTS = (
    "DejaVu Sans",
    "Noto Sans CJK JP",
    "Noto Sans Devanagari",
    "Arial Unicode MS",
    "Microsoft YaHei",
)
NAME_POINTS, NAME_LETTERS = 15, 42  # a longer name is set smaller

log = logging.getLogger(__name__)
_DRAWING = threading.Lock()  # matplotlib's settings and fonts are shared by all threads


def write_report(
    recording: Recording,
    path: Path,
    *,
    findings: Findings | None = None,
    reading: Reading | None = None,
    review: Review | None = None,
) -> None:
    """Write what `report_bytes` gives, whole or not at all."""
    try:
        with tempfile.TemporaryDirectory(prefix=".leadwire-", dir=path.parent) as folder:
            draft = Path(folder, "report.pdf")
            draft.write_bytes(
                report_bytes(recording, findings=findings, reading=reading, review=review)
            )
            if path.is_file():  # a file that was made private stays so
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
    except OSError as error:
        raise LeadwireError(f"cannot write {path}: {error.strerror or error}") from error


def report_bytes(
    recording: Recording,
    *,
    findings: Findings | None = None,
    reading: Reading | None = None,
    review: Review | None = None,
) -> bytes:
    """The PDF. The same input gives the same bytes. Without a `reading`, one is made."""
    file = io.BytesIO()
    subject = Subject(recording, reading or interpret(recording, findings), review)
    with _DRAWING:
        _render(subject, file)
    return file.getvalue()


def _render(subject: Subject, file: io.BytesIO) -> None:
    installed = set(font_manager.get_font_names())
    about = {"Title": _title(subject), "Creator": "leadwire", "CreationDate": None}
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        matplotlib.rcdefaults()  # a matplotlibrc that crops pages would spoil the scale
        matplotlib.rc("font", family=[font for font in FONTS if font in installed])
        matplotlib.rc("pdf", fonttype=42)  # so that text can be searched and copied
        pages = paginate([*overview_blocks(subject), *strip_blocks(subject)])
        with PdfPages(file, metadata=about) as pdf:
            for number, blocks in enumerate(pages, 1):
                sheet = Sheet()
                _draw_frame(sheet, subject, f"Page {number} of {len(pages)}")
                for block, top_mm in blocks:
                    block.draw(sheet, top_mm)
                pdf.savefig(sheet.figure)
    if any("Glyph" in str(each.message) for each in caught):
        log.warning(
            "no font here has some letters of the report; install Noto Sans CJK or the like"
        )


def _title(subject: Subject) -> str:
    if subject.reading.holter:
        return "Holter ECG report"
    return "Twelve-lead ECG report" if subject.has_twelve else TITLES[subject.recording.kind]


def _draw_frame(sheet: Sheet, subject: Subject, page: str) -> None:
    recording, age = subject.recording, subject.reading.age
    patient, right = recording.patient, {"ha": "right"}
    name = names.readable(patient.name) or (f"Patient {patient.id}" if patient.id else "No patient")
    who = [
        patient.id and f"ID {patient.id}",
        f"born {patient.birth_date}" if patient.birth_date else "",
        words.count(int(age), "year") if age else "",
        SEXES.get(subject.reading.sex),
    ]
    what = [
        f"{recording.start:%Y-%m-%d %H:%M:%S UTC%z}" if recording.start else "undated",
        words.duration(recording.duration_s),
        words.count(len(recording.leads), "lead"),
        f"{recording.rate_hz:g} Hz",
    ]
    sheet.text(0, 16, name, NAME_POINTS * min(1, NAME_LETTERS / len(name)), weight="bold")
    sheet.text(0, 22, " · ".join(filter(None, who)), 9)
    sheet.text(BODY_WIDTH_MM, 16, _title(subject), 12, weight="bold", color=GREY, **right)
    sheet.text(BODY_WIDTH_MM, 22, " · ".join(what), 9, **right)
    sheet.line([(0, 25), (BODY_WIDTH_MM, 25)])
    footnote = Span(f"{subject.standing}. {FOOTNOTE}", 7, colour=GREY)
    draw_lines(wrapped(BODY_WIDTH_MM - 22, footnote)[:2], 0, sheet, 199)
    sheet.text(BODY_WIDTH_MM, 202, page, 7, color=GREY, **right)
