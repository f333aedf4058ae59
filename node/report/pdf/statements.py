"""The words of a report: the machine's or a clinician's, and beside them the cart's own."""

from leadwire.node.clinical.review import URGENT_KINDS
from leadwire.node.plots.ecg_paper import ECTOPIC, INK
from leadwire.node.report.pdf.sheet import GREY
from leadwire.node.report.pdf.subject import Subject
from leadwire.node.report.pdf.text import Line, Span, label, wrapped


def our_lines(subject: Subject, width_mm: float) -> list[Line]:
    reading, review = subject.reading, subject.review
    lines = wrapped(width_mm, label(subject.standing))
    if review and review.conclusion:
        first, *more = review.conclusion.splitlines()
        lines += wrapped(width_mm, Span("Conclusion:", weight="bold"), Span(first))
        lines += (line for each in more for line in wrapped(width_mm, Span(each)))
    for each in review.statements if review else reading.statements:
        colour = ECTOPIC if each.kind in URGENT_KINDS else INK
        evidence = Span(each.evidence, 7, colour=GREY)
        lines += wrapped(width_mm, Span(each.text, weight="bold", colour=colour), evidence)
    if not (review or reading.statements) and subject.recording.kind == "ecg":
        lines += wrapped(width_mm, Span(reading.headline, weight="bold"))
    opening = "Not assessed by the machine." if review else "Not assessed."
    for gap in reading.not_assessed:
        lines += wrapped(width_mm, Span(opening, 7.5, "bold"), Span(str(gap), 7.5))
    return lines


def cart_lines(subject: Subject, width_mm: float) -> list[Line]:
    if not (cart := subject.recording.reading) or not cart.statements:
        return []
    lines = wrapped(
        width_mm, label(f"The recorder's own reading{cart.source and f' ({cart.source})'}")
    )
    return lines + [line for each in cart.statements for line in wrapped(width_mm, Span(each, 8))]
