"""Autoregressive models of glucose changes, and Cescon's choice of their order by FIT and MDL."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pumpwatch.kernels.segments import CHANGE_MAX_MGDL, ORDER_MAX
from pumpwatch_host.traces.trace import Floats, Trace

FOLDS = 3


def lagged_changes(trace: Trace) -> Floats:
    """A row for each change that follows `ORDER_MAX` others without a gap: all of them, newest first."""
    changes = np.clip(np.diff(trace.glucose_mgdl), -CHANGE_MAX_MGDL, CHANGE_MAX_MGDL)
    rows = sliding_window_view(changes, ORDER_MAX + 1)[:, ::-1]
    return rows[np.isfinite(rows).all(axis=1)]


def fit_ar(rows: Floats, order: int) -> Floats:
    return np.linalg.lstsq(rows[:, 1 : order + 1], rows[:, 0])[0].astype(np.float64)


def error_variance(model: Floats, rows: Floats) -> float:
    return float(np.mean(np.square(rows[:, 0] - rows[:, 1 : len(model) + 1] @ model)))


def best_orders(rows: Floats) -> tuple[int, int]:
    """A person's orders with the best FIT and MDL, fitting each third of the record and testing the rest."""
    parts = np.array_split(rows, FOLDS)
    orders = np.arange(1, ORDER_MAX + 1)
    fit, description_length = np.zeros((2, ORDER_MAX))
    for at, part in enumerate(parts):
        others = np.concatenate(parts[:at] + parts[at + 1 :])
        variances = np.array([error_variance(fit_ar(part, order), others) for order in orders.tolist()])
        fit += 1 - np.sqrt(variances / max(others[:, 0].var(), np.finfo(float).tiny))
        description_length += variances * (1 + orders * np.log(len(part)) / len(part))
    return int(orders[fit.argmax()]), int(orders[description_length.argmin()])


def choose_order(people: Sequence[Floats]) -> tuple[int, Counter[int]]:
    """The order that the two criteria choose most often, the lower in a tie, and the votes."""
    votes = Counter(order for rows in people for order in best_orders(rows))
    return max(sorted(votes), key=votes.__getitem__), votes
