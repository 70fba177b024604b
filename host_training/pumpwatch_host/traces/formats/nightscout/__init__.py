"""Nightscout's entries, treatments and profiles, as Loop, AndroidAPS, OpenAPS, Trio and others write them."""

from pumpwatch_host.traces.formats.format import Format
from pumpwatch_host.traces.formats.nightscout.reading import read
from pumpwatch_host.traces.formats.nightscout.records import NAME, from_records, from_sheet

FORMAT = Format(NAME, read, from_sheet=from_sheet, from_records=from_records)
