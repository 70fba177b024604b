"""Self-contained HTML pages: a zoomable timeline of each record, with tables above it."""

from pumpwatch_hil.reports.page import write_report

__all__ = ["write_report"]
