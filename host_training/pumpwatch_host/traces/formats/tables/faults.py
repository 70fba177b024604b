"""How a trace's known faults are spelled in its CSV.

Each row lists the faults that are active in it, so a trace that is cut by hand keeps its truth.
"""

from collections.abc import Mapping, Sequence
from urllib.parse import quote, unquote

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.trace import FAULT_NAMES, Fault

FAULT_COLUMNS = ("fault", "fault_id", "fault_kind", "fault_size")
TRUTH_PREFIX = "truth_"
SEPARATOR = "|"


def fault_columns(faults: Sequence[Fault], rows: int) -> dict[str, list[str]]:
    columns = {heading: [""] * rows for heading in FAULT_COLUMNS}
    for number, fault in enumerate(faults, 1):
        parts = (fault.name, str(number), quote(fault.kind), repr(float(fault.size)))
        for row in range(max(fault.start, 0), min(fault.stop, rows)):
            separator = SEPARATOR if columns["fault"][row] else ""
            for column, part in zip(columns.values(), parts, strict=True):
                column[row] += separator + part
    return columns


def parse_faults(columns: Mapping[str, Sequence[str]]) -> tuple[Fault, ...]:
    """Read the fault columns; only `fault` is needed, so that a record can be labelled by hand."""
    spans: dict[tuple[str, ...], list[list[int]]] = {}
    for row, cell in enumerate(columns.get("fault", ())):
        if not cell:
            continue
        names = cell.lower().split(SEPARATOR)
        details = [
            columns[heading][row].split(SEPARATOR) if heading in columns else []
            for heading in FAULT_COLUMNS[1:]
        ]
        for place, name in enumerate(names):
            key = (name.strip(), *(parts[place] if place < len(parts) else "" for parts in details))
            runs = spans.setdefault(key, [])
            if runs and runs[-1][1] >= row:
                runs[-1][1] = row + 1
            else:
                runs.append([row, row + 1])

    numbered = []
    for (name, number, kind, size), runs in spans.items():
        try:
            if name not in FAULT_NAMES:
                raise ValueError(name)
            order, amount = int(number or 0), float(size.replace(",", ".") or 0)
        except ValueError:
            raise PumpwatchError(
                f"data row {runs[0][0] + 1} has a fault that cannot be read. `fault` takes "
                f"{', '.join(FAULT_NAMES)}; `fault_id` and `fault_size` take numbers."
            ) from None
        numbered += [(order, Fault(name, start, stop, unquote(kind), amount)) for start, stop in runs]
    return tuple(fault for _, fault in sorted(numbered, key=lambda pair: (pair[0], pair[1].start)))
