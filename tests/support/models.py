"""Rows to train small models on, and what scikit-learn's conventions say that their scores are."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest
from sklearn.pipeline import Pipeline

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_host.models import add_model, adding, features
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person

# From single mg/dL to thousands of mU, and not in the catalogue's order.
COLUMNS = [
    "insulin_on_board_mu",
    "rise_5min_mgdl",
    "glucose_mgdl",
    "rise_1h_mgdl",
    "since_meal_min",
    "area_over_mean_4h_mgdl_h",
    "carbs_on_board_g",
    "bolus_4h_mu",
]
# In Pa, so that its thousandths are past what float32 and a tree's node can hold.
SIGNAL_COLUMNS = ["pressure_level_milli", "glucose_mgdl", "pressure_change_30min_milli", "rise_1h_mgdl"]


@cache
def person(index):
    trace = simulate_person(Cohort(days=8, seed=5, faults=(FaultPlan("infusion", every_days=3),)), index)
    pressure = 1e5 + 40 * np.nan_to_num(trace.glucose_mgdl, nan=150)
    return replace(
        trace, signals={"pressure": pressure + np.random.default_rng(index).normal(0, 900, len(trace))}
    )


def rows(index, columns=COLUMNS):
    frame = features(person(index), columns)
    return frame.loc[frame.ready, columns]


def examples(columns=COLUMNS):
    """The first person's rows, with labels that no model fits perfectly."""
    X = rows(0, columns)
    level = X.glucose_mgdl + X.rise_1h_mgdl + np.random.default_rng(0).normal(0, 25, len(X))
    return X, (level > level.quantile(0.8)).to_numpy()


def original_scores(model, X):
    if isinstance(model, Pipeline):
        return original_scores(model[-1], model[:-1].transform(X))
    if isinstance(model, PCA):
        return ((np.asarray(X) - model.inverse_transform(model.transform(X))) ** 2).sum(axis=1)
    return -model.score_samples(X) if isinstance(model, IsolationForest) else model.predict_proba(X)[:, 1]


shipped = cache(load_bundle)


def add_unbuilt(model, name="mine", bundle=None, threshold=0.5, **options):
    """`add_model` without its build for the Pico, which takes most of its time."""
    size = {"board": "rp2040", "flash_bytes": 0, "ram_bytes": 0}
    with mock.patch.object(adding, "_measure", return_value=size):
        return add_model(bundle or shipped(), name, model, threshold=threshold, **options)
