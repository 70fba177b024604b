"""An extra signal, from trace to replay. The pressure is MADE UP: it shows the path, and nothing of pumps."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.tree import DecisionTreeClassifier

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_hil import replay
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.models import add_model, features
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import Trace, read_trace, write_trace

COLUMNS = ["line_pressure_mean_30min_milli", "line_pressure_change_30min_milli"]
generator = np.random.default_rng(0)


def with_pressure(record: Trace) -> Trace:
    """Insulin that was pumped and not delivered raises the pressure, which then leaks away."""
    held_back_u = record.basal_u + record.bolus_u - record.truth["delivered_u"]
    kpa = 10 + 60 * lfilter([1], [1, -0.7], held_back_u) + generator.normal(0, 2, len(record))
    return replace(record, signals={"line_pressure": kpa})


cohort = Cohort(people=4, days=12, faults=(FaultPlan("infusion", every_days=3),))
*train, test = map(with_pressure, simulate(cohort))
write_trace(test, "pressure.csv")  # It has the column signal_line_pressure.
test = read_trace("pressure.csv")

X = pd.concat(
    features(each, COLUMNS).assign(y=each.truth["delivered_u"] < each.basal_u / 2) for each in train
)
model = DecisionTreeClassifier(max_depth=3, random_state=0).fit(X.loc[X.ready, COLUMNS], X.y[X.ready])
bundle = add_model(load_bundle(), "pressure", model, fault="infusion", threshold=0.9, learned_from=train)
for name, figures in evaluate([test], bundle, ["fused", "pressure"]).items():
    on = figures["infusion"]
    print(f"{name}: recall {on.recall} of {on.faults}, after a median of {on.median_delay_min} min")
replayed = replay(test, bundle, "pressure")
print(f"{replayed.mismatches} mismatches in {replayed.samples} samples, with a made-up signal")
