"""The printable report: measurements, a trend, episodes, and strips that are true to scale."""

from leadwire.node.report.pdf.document import report_bytes, write_report
from leadwire.node.report.pdf.subject import Review

__all__ = ["Review", "report_bytes", "write_report"]
