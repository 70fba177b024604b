"""Nightscout's entries, treatments and profiles, as Loop, AndroidAPS, OpenAPS, Trio and others write them."""

from pumpwatch_host.traces.formats.format import NIGHTSCOUT, Format
from pumpwatch_host.traces.formats.nightscout.reading import read
from pumpwatch_host.traces.formats.nightscout.records import from_records, from_sheet

FORMAT = Format(NIGHTSCOUT, read, from_sheet=from_sheet, from_records=from_records)
