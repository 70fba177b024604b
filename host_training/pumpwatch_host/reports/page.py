"""Puts the page together. Users' text reaches it only through the templates, which escape it."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_host.evaluation import wording as figure_wording
from pumpwatch_host.evaluation.evaluate import data_label
from pumpwatch_host.reports import wording
from pumpwatch_host.reports.cards import Card, make_card
from pumpwatch_host.reports.chart_data import chart_data, fault_styles
from pumpwatch_host.reports.days import Day, calendar
from pumpwatch_host.reports.episodes import Episode, find_episodes
from pumpwatch_host.reports.pump_alarms import PumpAlarm, pump_alarms
from pumpwatch_host.reports.reasons import guard_rules
from pumpwatch_host.reports.record import Record
from pumpwatch_host.reports.summary import Summary, summarise
from pumpwatch_host.scoring.events import Figures
from pumpwatch_host.traces.options import MGDL, MMOL
from pumpwatch_host.traces.values.glucose import MGDL_PER_MMOL

HERE = Path(__file__).parent
SCRIPTS = ("record.js", "drawing.js", "charts.js", "timeline.js", "page.js")
MOST_RECORDS_IN_FULL = 16


@dataclass(frozen=True)
class Detail:
    """A record's cards and charts."""

    cards: dict[str, list[Card]]
    """By group of faults."""
    months: dict[str, list[Day]]
    data: dict[str, Any]


@dataclass(frozen=True)
class Part:
    record: Record
    summary: Summary
    detail: Detail | None
    pump_alarms: list[PumpAlarm]


def render(template: Path, **values: Any) -> Markup:
    """Fill in `template`, which may use the report's own templates and wording."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, HERE / "templates"]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(values, words=wording, figure_words=figure_wording)
    return Markup(environment.get_template(template.name).render())


def write_page(
    path: StrPath,
    records: Sequence[Record],
    bundle: Bundle,
    *,
    figures: Mapping[str, Mapping[str, Figures]] | None = None,
    first_section: Markup | None = None,
    show_unit: str | None = None,
    note: str = "",
) -> None:
    """Write the report on `records`, which ran on `bundle`. `show_unit` defaults to their input's unit."""
    if not records or not all(len(record.trace) for record in records):
        raise PumpwatchError("a report needs one or more traces, each with one or more rows.")
    unit = show_unit or (MMOL if all(record.trace.glucose_unit == MMOL for record in records) else MGDL)
    if unit not in (MGDL, MMOL):
        raise PumpwatchError(f"a report cannot show glucose in {unit!r}. Give {MGDL} or {MMOL}.")
    rules = guard_rules(bundle, unit) if records[0].has_guard else {}
    episodes = [
        find_episodes(each.trace, each.detection.alarms, each.looked_for, each.shown) for each in records
    ]
    # A record on which a board went wrong must not be among those left out.
    differs = [record.mismatched is not None and record.mismatched.any() for record in records]
    in_full = sorted(range(len(records)), key=lambda at: not differs[at])[:MOST_RECORDS_IN_FULL]
    parts = [
        Part(
            record,
            summarise([record], own),
            _detail(record, own, unit, rules) if at in in_full else None,
            pump_alarms(record),
        )
        for at, (record, own) in enumerate(zip(records, episodes, strict=True))
    ]
    pooled = [episode for own in episodes for episode in own]
    script = "".join((HERE / "static" / name).read_text("utf-8") for name in SCRIPTS)
    script = f'"use strict";\n{script}'
    page = render(
        HERE / "templates" / "page.html",
        parts=parts,
        overall=summarise(records, pooled) if len(parts) > 1 else parts[0].summary,
        detectors=records[0].detectors,
        data_label=data_label(record.trace for record in records),
        figures=figures,
        first_section=first_section,
        note=note,
        unit=unit,
        guard_rules=rules,
        settings={
            "unit": unit,
            "mgdlPerUnit": MGDL_PER_MMOL if unit == MMOL else 1,
            "faults": fault_styles(),
        },
        as_json=_as_json,
        style=Markup((HERE / "static" / "page.css").read_text("utf-8")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_atomically(path, page.encode(errors="replace"))


def _detail(record: Record, episodes: Sequence[Episode], unit: str, rules: Mapping[str, str]) -> Detail:
    cards: dict[str, list[Card]] = {group: [] for group in wording.GROUPS}
    for episode in episodes:
        cards[wording.KINDS[episode.fault].group].append(make_card(record, episode, unit, rules))
    return Detail(cards, calendar(record), chart_data(record, episodes))


def _as_json(value: Any) -> Markup:
    # Without `<`, no text can end the element that holds it.
    return Markup(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))
