"""The printable report: measurements, a trend, episodes, and strips that are true to scale."""

from leadwire.node.report.pdf.document import write_report

__all__ = ["write_report"]
