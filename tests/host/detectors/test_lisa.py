import numpy as np
import pytest
from hypothesis import given

from host.detectors.lisa_reference import lisa_reference
from host.detectors.plain_signals import DAY, agreement, lives, real_records
from pumpwatch import codes
from pumpwatch.detectors import lisa as device
from pumpwatch.detectors.report import OUT_ALARM, OUT_RISK, OUT_STATUS
from pumpwatch_codegen.detectors import lisa as codegen
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import Model
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.lisa import training as lisa
from pumpwatch_host.engine import Engine, run_stage
from support.checked import run_checked
from support.samples import extreme_samples, make_trace

SECTION = lisa.train(lisa.Settings(), TrainingContext(0))


def run(trace):
    return run_stage(codegen.stage(SECTION), trace, is_detector=True)


@given(lives())
def test_metrics_match_floats(trace):
    """GFM and the slope are exact; IFM is within 0.003."""
    out, expected = run(trace), lisa_reference(trace)
    judged = expected.judged
    assert np.array_equal(out[:, OUT_STATUS] == codes.JUDGING, judged)
    assert out[:, device.OUT_GFM] / device.GFM_PER_MGDL_HOUR == pytest.approx(expected.gfm, abs=1e-6)
    slope = out[judged, device.OUT_SLOPE] / device.SLOPE_PER_MGDL_MIN
    assert slope == pytest.approx(expected.slope[judged], abs=1e-6)
    assert out[judged, device.OUT_IFM] / device.IFM_ONE == pytest.approx(expected.ifm[judged], abs=0.003)


def test_agrees_with_floats_on_real_records(shared_data):
    runs = []
    for trace in real_records(shared_data):
        out, expected = run(trace), lisa_reference(trace)
        ours = out[:, OUT_RISK] == codes.RISK_HIGH, np.flatnonzero(out[:, OUT_ALARM])
        runs.append((ours, (expected.active, expected.alarms)))
    decisions, episodes = agreement(runs)
    assert decisions >= 0.995
    assert episodes >= 0.95


@pytest.mark.parametrize(
    ("mgdl_min", "basal_u", "alarms"), [(0.4, 0.3, True), (0.25, 0.3, False), (0.4, 0.08, False)]
)
def test_needs_a_steep_rise_and_extra_insulin_and_snoozes_three_hours(mgdl_min, basal_u, alarms):
    minutes = 5 * np.maximum(np.arange(2 * DAY + 120) - 2 * DAY, 0)
    out = run(make_trace(100 + mgdl_min * minutes, basal_u=np.where(minutes > 0, basal_u, 0.08)))
    rows = np.flatnonzero(out[:, OUT_ALARM])
    assert set(np.diff(rows)) == {36} if alarms else len(rows) == 0


def test_no_input_overflows_and_boards_compile():
    model, samples = Model({"lisa": codegen.stage(SECTION)}), extreme_samples(2500)
    assert np.array_equal(run_checked(model, samples), Engine(model).feed(samples))
    for board in ("rp2040", "unix"):
        assert compile_model(model, board).files["pumpwatch/stages.mpy"]


@pytest.mark.parametrize(
    ("change", "message"), [({"ifm_limit": 0}, "ifm_limit"), ({"gfm_limit": 2**29}, "could overflow")]
)
def test_bad_limits_are_refused(change, message):
    with pytest.raises(PumpwatchError, match=message):
        codegen.stage(SECTION.with_settings(**change))
