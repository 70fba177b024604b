"""The named features of a record, from the device's own code."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pumpwatch.features.columns import OUT_COLUMN, OUT_READY
from pumpwatch.inputs.sample import OUT_ACCEPTED
from pumpwatch_codegen.features import FEATURES, columns_stage
from pumpwatch_codegen.model import Model
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.traces.trace import Trace


def features(trace: Trace, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """A row for each of the trace's: the features (all, or just `columns`) as integers, and `ready`.

    `ready` marks the rows that the device would score with a model of these columns. So for a record with no
    insulin log, or with readings 15 minutes apart, ask only for the columns that it can give.
    """
    names = list(FEATURES if columns is None else [columns] if isinstance(columns, str) else columns)
    stage = columns_stage(names)
    model = Model({}, [stage])
    outputs = Engine(model).feed(to_samples(trace))
    out = outputs[:, model.regions[model.name_of(stage), "out"].span]
    frame = pd.DataFrame(out[:, OUT_COLUMN:].astype(np.int64), columns=names)
    frame["ready"] = (out[:, OUT_READY] & outputs[:, OUT_ACCEPTED]) == 1
    return frame
