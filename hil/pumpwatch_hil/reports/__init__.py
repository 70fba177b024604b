"""The report of `pumpwatch_host.reports`, with a section on a replay."""

from pumpwatch_hil.reports.page import write_report

__all__ = ["write_report"]
