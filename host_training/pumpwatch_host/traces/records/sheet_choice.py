"""Makes one record of a workbook's sheets: one sheet's glucose, and the doses and events of the rest."""

from collections.abc import Mapping
from dataclasses import replace

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files.workbooks import is_named
from pumpwatch_host.traces.formats.format import TABLE, TIDEPOOL, TRACE, Source
from pumpwatch_host.traces.formats.tables.headings import AMOUNT_ROLES
from pumpwatch_host.traces.notes import Notes


def joined_sheets(sheets: Mapping[str, Source], wanted: str | None, notes: Notes) -> Source:
    chosen = next((sheet for title, sheet in sheets.items() if is_named(title, wanted)), None)
    vendor = next((sheet.kind for sheet in sheets.values() if _is_of_a_vendors_workbook(sheet)), None)
    if not vendor and not chosen and sum(sheet.has_readings for sheet in sheets.values()) > 1:
        raise PumpwatchError("several of its sheets hold glucose. Choose one with --sheet NAME.")

    used = {}
    for title, sheet in sheets.items():
        if vendor and (not chosen or chosen.kind == vendor):
            if sheet.kind == vendor:
                used[title] = sheet
            else:  # Settings may look like a table of doses.
                notes.drop(1, f"the sheet {title!r}, which holds no record")
        elif not chosen or sheet is chosen or not sheet.has_readings:
            used[title] = sheet
        elif sheet.kind in (TABLE, TRACE) and _doses(sheet) and not _doses(sheet) & _doses(chosen):
            notes.drop(1, f"the glucose of the sheet {title!r}, which was not chosen")
            used[title] = _without_glucose(sheet)
        else:
            notes.drop(1, f"the sheet {title!r}, which was not chosen")
            if _doses(sheet):
                notes.warn(f"The doses of the sheet {title!r} were left out, with its glucose.")
    if chosen and not vendor:
        _warn_of_two_logs(used, notes)

    main, *others = sorted(used.values(), key=lambda sheet: not sheet.has_readings)
    headings = {heading for sheet in used.values() for heading in sheet.chosen_headings}
    return replace(main, further_sheets=others, chosen_headings=headings)


def _is_of_a_vendors_workbook(sheet: Source) -> bool:
    """Such a workbook has a sheet for each kind of event, readings among them."""
    return sheet.is_part and (sheet.has_readings or sheet.kind == TIDEPOOL)


def _warn_of_two_logs(sheets: Mapping[str, Source], notes: Notes) -> None:
    for role in AMOUNT_ROLES:
        titles = [repr(title) for title, sheet in sheets.items() if role in _doses(sheet)]
        if len(titles) > 1:
            notes.warn(f"The {role} of the sheets {', '.join(titles)} was joined. Check whose it is.")


def _doses(sheet: Source) -> set[str]:
    return {role for table in sheet.tables for role in AMOUNT_ROLES if any(table.columns.get(role, ()))}


def _without_glucose(sheet: Source) -> Source:
    tables = [
        replace(table, columns={key: cells for key, cells in table.columns.items() if key != "glucose"})
        for table in sheet.tables
    ]
    return replace(sheet, kind=TABLE, tables=tables)
