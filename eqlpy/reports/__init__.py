"""Self-contained HTML pages."""

from eqlpy.reports.model_report import report_page, write_report
from eqlpy.reports.source import Source

__all__ = ["Source", "report_page", "write_report"]
