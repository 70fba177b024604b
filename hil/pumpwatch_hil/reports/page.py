"""Puts the page together. Users' text reaches it only escaped, or as JSON that the script sets as text."""

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from string import Template

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_codegen.model import assemble
from pumpwatch_hil.replaying import Replay
from pumpwatch_hil.reports.timeline import timeline
from pumpwatch_host.detection import run_model
from pumpwatch_host.evaluation.evaluate import data_label
from pumpwatch_host.evaluation.wording import FIGURE_HEADINGS, figure_rows
from pumpwatch_host.scoring.events import Figures
from pumpwatch_host.traces import Trace

MOST_TIMELINES = 16
REPLAY_HEADINGS = (
    "record",
    "target",
    "samples",
    "agreement",
    "heap locked",
    "step, median",
    "step, worst",
    "RAM",
)


def _table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<h2>{html.escape(caption)}</h2><table>{line('th', headings)}{body}</table>"


def _replay_row(trace: Trace, replay: Replay) -> list[str]:
    agreement = f"{replay.mismatches} samples differ, first at {replay.first_mismatch}"
    emulated = " (emulated)" if replay.target == "pico-emulator" else ""
    return [
        trace.label,
        replay.target,
        str(replay.samples),
        agreement if replay.mismatches else "every word equals the host's",
        "yes" if replay.heap_locked else "NO",
        *(f"{step_us} µs{emulated}" for step_us in (replay.step_us_median, replay.step_us_max)),
        f"{replay.ram_bytes / 1024:.1f} KiB",
    ]


def write_report(
    path: StrPath,
    traces: Sequence[Trace],
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    figures: Mapping[str, Mapping[str, Figures]] | None = None,
    replays: Sequence[Replay] = (),
) -> None:
    """Write a page of `traces`, with the `figures` from `evaluate`, or with one of `replays` for each."""
    if not traces or len(replays) not in (0, len(traces)):
        raise PumpwatchError("a report needs one or more traces, and a replay for each or for none.")
    bundle = bundle or load_bundle()
    model = assemble(bundle, detectors)
    shown = traces[:MOST_TIMELINES]
    notes = [f"{trace.label}: {caveat}." for trace in shown for caveat in run_model(model, trace).caveats]
    if len(shown) < len(traces):
        notes.append(f"The timeline holds the first {len(shown)} of the {len(traces)} records.")
    tables = "".join(f'<p class="note">{html.escape(note)}</p>' for note in notes)
    if figures:
        tables += _table("Figures, with 95% intervals over people", FIGURE_HEADINGS, figure_rows(figures))
    if replays:
        tables += _table("Replay", REPLAY_HEADINGS, map(_replay_row, traces, replays))
    timelines = [
        timeline(bundle, model, trace, replays[at] if replays else None) for at, trace in enumerate(shown)
    ]

    assets = {
        name: Path(__file__).with_name(f"page.{name}").read_text("utf-8") for name in ("html", "css", "js")
    }
    page = Template(assets["html"]).substitute(
        summary=html.escape(f"Detectors: {', '.join(model.detectors)}. Data: {data_label(traces)}."),
        tables=tables,
        # Without `<`, no text can end the element that holds it.
        data=json.dumps(timelines, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=assets["css"],
        script=assets["js"],
        script_hash=base64.b64encode(hashlib.sha256(assets["js"].encode()).digest()).decode(),
    )
    write_atomically(path, page.encode(errors="replace"))
