"""python own_model.py [LABELS.csv RECORD...]: train, compare and replay. With no arguments it simulates."""

import sys

import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from pumpwatch_codegen.bundle import load_bundle, save_bundle
from pumpwatch_hil import replay
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.models import add_model, features
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import label_traces, read_traces

COLUMNS = ["glucose_mgdl", "rise_1h_mgdl", "rise_4h_mgdl", "glucose_over_peak_mgdl", "since_meal_min"]
COLUMNS += ["insulin_on_board_permille", "carbs_on_board_g", "bolus_4h_permille", "extra_basal_4h_permille"]
cohort = Cohort(people=12, days=20, faults=(FaultPlan("infusion", every_days=4),))
records = label_traces(read_traces(sys.argv[2:]), sys.argv[1]) if sys.argv[1:] else list(simulate(cohort))
held_out = sorted({record.group for record in records})[::3]
train = [record for record in records if record.group not in held_out]
test = [record for record in records if record.group in held_out]

frames = [features(record, COLUMNS).assign(y=False) for record in train]
for record, frame in zip(train, frames, strict=True):
    for fault in record.faults:  # A failure does not show in its first two hours.
        frame.loc[fault.start + 24 : fault.stop - 1, "y"] |= fault.name == "infusion"
X = pd.concat(frames).query("ready")
model = HistGradientBoostingClassifier(max_iter=60, max_leaf_nodes=8, random_state=0).fit(X[COLUMNS], X.y)
rare = pd.Series(model.predict_proba(X.loc[~X.y, COLUMNS])[:, 1]).quantile(0.995)
bundle = add_model(load_bundle(), "my_model", model, fault="infusion", threshold=rare, learned_from=train)
save_bundle(bundle, "mine.pwb")

for name, figures in evaluate(test, bundle, ["fused", "my_model"]).items():
    on = figures["infusion"]
    print(f"{name}: recall {on.recall} of {on.faults}, {on.false_alarms_a_day:.3f} false alarms a day")
replayed = replay(test[0], bundle, "my_model")
print(f"{replayed.mismatches} mismatches in {replayed.samples} samples")
