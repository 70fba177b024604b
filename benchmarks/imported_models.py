"""Models from `add_model` beside emlearn's code for the same models, in C on the emulated RP2040 at 125 MHz.

Each is timed from its features to its answer, and every answer is checked against scikit-learn's. Exits with
1 if a limit is missed. Needs the `test` extra, and GCC for Arm with newlib, since emlearn calls `expf`.
"""

import re
import sys
import warnings
from dataclasses import replace
from typing import Any

import emlearn
import numpy as np
import pandas as pd
from bare_timing import emlearn_source, time_answers
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pumpwatch.codes import JUDGING
from pumpwatch.detectors.evidence import OUT_SCORE
from pumpwatch.inputs.sample import OUT_FRESH
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.c.compilers import arm_compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.detectors import score_scale
from pumpwatch_codegen.model import assemble
from pumpwatch_host.models import add_model, features
from pumpwatch_host.scoring.events import faulty_rows
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate

COLUMNS = [
    "glucose_mgdl",
    *(f"rise_{span}_mgdl" for span in ("15min", "30min", "1h", "2h", "3h", "4h", "6h")),
    *(f"area_over_mean_{span}_mgdl_h" for span in ("2h", "6h")),
    *("glucose_over_peak_mgdl", "rise_from_low_6h_mgdl", "since_meal_min"),
    *("insulin_on_board_permille", "bolus_4h_permille", "carbs_on_board_g"),
]
FORESTS = (
    {"n_estimators": 15, "max_depth": 8},
    {"n_estimators": 100, "max_leaf_nodes": 32},
    {"n_estimators": 8},
)
HIDDEN_LAYERS = ((8,), (32, 16), (100,))
LEAST_MLP_RATIO = 5
TIMED_ROWS = 24

OURS = """
static int32_t answer(const int32_t *row)
{{
    static pumpwatch_watch state;
    pumpwatch_watch *const watch = &state;
    watch->sample_out[{fresh}] = 1;
    {calls}
    return watch->{scorer}_out[{score}];
}}
"""
# The first two stand in for newlib's variables, which would need first values.
EMLEARN = """
const signed char __fdlib_version = -1;
int *__errno(void)
{{
    static int number;
    return &number;
}}
static float answer(const {feature_type} *row)
{{
    float shares[2];
    {call};
    return shares[1];
}}
"""


def examples() -> tuple[pd.DataFrame, np.ndarray]:
    people = simulate(Cohort(people=6, days=15, faults=(FaultPlan("infusion", every_days=3),)))
    rows = pd.concat([features(each, COLUMNS).assign(y=faulty_rows(each)) for each in people])
    return rows.loc[rows.ready, COLUMNS], rows.y[rows.ready].to_numpy()


def time_ours(model: Any, rows: pd.DataFrame, tolerance: float) -> tuple[float, bool]:
    """Every stage after the columns, up to the score and its margin for the alarm system."""
    bundle = add_model(load_bundle(), "mine", model, threshold=0.9)
    built = assemble(bundle, "mine")
    names, scorer = list(built.stages), built.scorers["mine"]
    source = built.sources(scorer)["columns"]
    files = {path: text for path, text in library_sources(built).items() if path != "pumpwatch.c"}
    kernels = files.pop("pumpwatch_kernels.c")
    stages = "|".join(names[names.index(source) + 1 : names.index(scorer) + 1])
    calls = "\n".join(re.findall(rf"\w+_step\(\s*watch->(?:{stages})_out,[^;]*;", kernels))
    code = kernels + OURS.format(
        calls=calls.replace(f"watch->{source}_out", "row"), scorer=scorer, score=OUT_SCORE, fresh=OUT_FRESH
    )
    ready_rows = [[JUDGING, 1, *row] for row in rows.to_numpy().tolist()]
    spent_us, words = time_answers(arm_compiler(), files, code, ready_rows, "int32_t", 4)
    scores = score_scale("mine", bundle.sections["mine"]).to_scores(words)
    return spent_us, np.allclose(scores, model.predict_proba(rows)[:, 1], atol=tolerance)


def time_emlearn(code: str, call: str, feature_type: str, rows: Any, expected: Any) -> tuple[float, bool]:
    compiler = arm_compiler()
    compiler = replace(
        compiler,
        command=(*compiler.command, f"-I{emlearn.includedir}"),
        last_flags=("-lm", "-lc", *compiler.last_flags),
    )
    code += EMLEARN.format(feature_type=feature_type, call=call)
    spent_us, answers = time_answers(compiler, {}, code, rows.tolist(), feature_type, 1)
    return spent_us, np.allclose(answers, expected, atol=1e-3)


def report(what: str, ours: tuple[float, bool], theirs: tuple[float, bool], least_ratio: float) -> bool:
    ratio, is_right = theirs[0] / ours[0], ours[1] and theirs[1]
    print(
        f"{what}: pumpwatch {ours[0]:.1f} us, emlearn {theirs[0]:.1f} us, {ratio:.1f} times as fast; "
        f"correct: {is_right}{'' if ratio > least_ratio else '; UNDER ITS LIMIT'}",
        flush=True,
    )
    return is_right and ratio > least_ratio


def race_forest(forest: Any, rows: pd.DataFrame) -> bool:
    """Ours gives the probability, and emlearn the share of votes."""
    code = emlearn_source(forest, "forest", method="inline", leaf_bits=0)
    votes = np.mean([tree.predict(rows.to_numpy()) for tree in forest.estimators_], axis=0)
    call = f"forest_predict_proba(row, {len(COLUMNS)}, shares, 2)"
    theirs = time_emlearn(code, call, "int16_t", rows.to_numpy(), votes)
    what = f"forest of {len(forest)} trees of depth {max(tree.get_depth() for tree in forest)}"
    return report(what, time_ours(forest, rows, 1e-4), theirs, 1)


def race_mlp(pipeline: Any, rows: pd.DataFrame) -> bool:
    """Ours includes the scaler. emlearn has none, and is given scaled rows."""
    code = emlearn_source(pipeline[-1], "net")
    # The bare board gives variables no first values, so the net's description goes to flash.
    code = code.replace("static EmlNet ", "static const EmlNet ")
    call = f"eml_net_predict_proba((EmlNet *)&net, row, {len(COLUMNS)}, shares, 2)"
    theirs = time_emlearn(
        code, call, "float", pipeline[0].transform(rows), pipeline.predict_proba(rows)[:, 1]
    )
    what = f"MLP with hidden layers {list(pipeline[-1].hidden_layer_sizes)}"
    return report(what, time_ours(pipeline, rows, 0.01), theirs, LEAST_MLP_RATIO)


def main() -> int:
    warnings.simplefilter("ignore", ConvergenceWarning)
    print(f"{arm_compiler().version} at -O2; emlearn {emlearn.__version__}; {len(COLUMNS)} features")
    X, y = examples()
    rows, results = X.sample(TIMED_ROWS, random_state=0), []
    for size in FORESTS:
        results.append(race_forest(RandomForestClassifier(**size, random_state=0).fit(X, y), rows))
    for layers in HIDDEN_LAYERS:
        pipeline = make_pipeline(StandardScaler(), MLPClassifier(layers, max_iter=10, random_state=0))
        results.append(race_mlp(pipeline.fit(X, y), rows))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
