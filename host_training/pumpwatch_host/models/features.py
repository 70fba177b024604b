"""The named features of a record, from the device's own code."""

import logging
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pumpwatch import codes
from pumpwatch.features.columns import OUT_COLUMN, OUT_READY, OUT_STATUS
from pumpwatch.inputs.sample import OUT_ACCEPTED
from pumpwatch_codegen.features import columns_stage, every_feature
from pumpwatch_codegen.model import Model
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.traces.trace import Trace

log = logging.getLogger("pumpwatch")

CAUSES = {
    codes.WARMING_UP: "warming up",
    codes.JUDGING: "between readings",
    codes.NO_READING: "without a reading",
    codes.NO_INSULIN: "without the insulin log that is needed",
    codes.GUARD_ONLY: "with readings too far apart",
    codes.SIGNAL_MISSING: "without a signal",
    codes.BAD_TIME: "at a time that makes no tick",
}
UNMET_NEEDS = (codes.NO_INSULIN, codes.GUARD_ONLY, codes.SIGNAL_MISSING)


def features(trace: Trace, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """A row for each of the trace's: the features (all, or just `columns`) as integers, and `ready`.

    `ready` marks the rows that the device would score with a model of these columns. So for a record with no
    insulin log, or with readings 15 minutes apart, ask only for the columns that it can give.
    """
    return features_and_status(trace, columns)[0]


def features_and_status(trace: Trace, columns: Iterable[str] | None) -> tuple[pd.DataFrame, Words]:
    if columns is None:
        columns = every_feature(trace.signals)
    names = [columns] if isinstance(columns, str) else list(columns)
    stage = columns_stage(names)
    model = Model({}, [stage])
    outputs = Engine(model).feed(to_samples(trace, model.signals))
    out, is_tick = outputs[:, model.regions[model.name_of(stage), "out"].span], outputs[:, OUT_ACCEPTED] == 1
    frame = pd.DataFrame(out[:, OUT_COLUMN:].astype(np.int64), columns=names)
    frame["ready"] = is_tick & (out[:, OUT_READY] == 1)
    status, ready = np.where(is_tick, out[:, OUT_STATUS], codes.BAD_TIME), frame["ready"].to_numpy()
    if np.isin(status, UNMET_NEEDS).sum() > ready.sum():
        log.warning(
            "%s: only %d of %d rows are ready (%s). Choose features that need less: "
            "`pumpwatch features --list` shows their needs.",
            trace.label,
            ready.sum(),
            len(ready),
            why_not_ready(status[~ready]),
        )
    return frame, status


def why_not_ready(status: Words) -> str:
    return ", ".join(f"{rows} {CAUSES[code]}" for code, rows in Counter(status.tolist()).most_common())
