"""Medtronic CareLink's CSV: a preamble, then a section of rows for each device."""

from pumpwatch_host.traces.formats.carelink.layout import NAME, from_sheet
from pumpwatch_host.traces.formats.carelink.reading import read
from pumpwatch_host.traces.formats.format import Format

FORMAT = Format(NAME, read, from_sheet=from_sheet)
