"""Self-contained HTML pages."""

from eqlpy.reports.model_report import Source, report_page, write_report

__all__ = ["Source", "report_page", "write_report"]
