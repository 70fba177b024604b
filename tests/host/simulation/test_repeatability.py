from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation import Cohort, FaultPlan, LivePerson, inject, simulate, simulate_person
from pumpwatch_host.traces.trace import FAULT_NAMES
from pumpwatch_host.workers import workers

BUSY = Cohort(
    people=3, days=7, seed=5, therapy="mixed", faults=tuple(FaultPlan(name) for name in FAULT_NAMES)
)


def content(*traces):
    columns = ("time", "glucose_mgdl", "basal_u", "bolus_u", "carbs_g", "set_change")
    return [
        (
            (trace.name, trace.person, trace.faults),
            [getattr(trace, column).tobytes() for column in columns],
            {name: column.tobytes() for name, column in trace.truth.items()},
        )
        for trace in traces
    ]


def live(person, rows):
    for _ in range(rows):
        person.step()


def test_a_person_depends_on_seed_and_index_but_not_on_the_cohorts_size():
    traces = simulate(BUSY)
    assert content(traces[2]) == content(simulate_person(replace(BUSY, people=50), 2))
    others = [*traces, simulate_person(replace(BUSY, seed=6), 0)]
    assert (
        len({trace.glucose_mgdl.tobytes() for trace in others})
        == len({trace.person for trace in others})
        == 4
    )


def test_until_the_first_fault_a_person_lives_as_they_would_without_faults():
    late = tuple(FaultPlan(name, first_day=3) for name in FAULT_NAMES)
    faulty, healthy = (simulate_person(replace(BUSY, faults=faults), 1) for faults in (late, ()))
    start = faulty.faults[0].start - 1
    assert content(faulty.rows(0, start)) == content(healthy.rows(0, start))
    assert content(faulty) != content(healthy)


def test_two_jobs_and_a_dask_cluster_give_what_one_job_gives():
    from distributed import LocalCluster

    with workers(jobs=1):
        expected = content(*simulate(BUSY))
    with workers(jobs=2):
        assert content(*simulate(BUSY)) == expected
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:  # fmt: skip
        with workers(dask=cluster.scheduler_address):
            assert content(*simulate(BUSY)) == expected
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.parametrize("physiology", ["hovorka", "padova"])
def test_a_live_person_left_alone_equals_the_simulated_one(physiology):
    cohort = replace(BUSY, physiology=physiology)
    person, expected = LivePerson(cohort, 1), simulate_person(cohort, 1)
    assert len(person.trace()) == 0
    for row in range(len(expected)):
        assert not person.finished
        assert content(person.step()) == content(replace(expected.rows(row, row + 1), faults=()))
        if row % 250 == 0:
            assert content(person.trace()) == content(expected.rows(0, row + 1))
    assert person.finished and content(person.trace()) == content(expected)
    with pytest.raises(PumpwatchError, match="finished"):
        person.step()


@pytest.mark.parametrize("kind", ["stop", "partial", "decay"])
def test_changing_the_set_ends_the_running_fault_but_not_the_next(kind):
    plans = [FaultPlan("infusion", kind, at_hours=hours, duration_min=600) for hours in (1, 30)]
    cohort = Cohort(days=2, meals="none", corrections=False, faults=plans)
    person = LivePerson(cohort)
    live(person, 60)
    person.change_set()
    assert person.step().set_change[0]
    live(person, 2 * 288 - 61)
    trace, unhelped = person.trace(), simulate_person(cohort, 0)
    assert [(fault.start, fault.stop) for fault in trace.faults] == [(12, 60), (360, 480)]
    assert list(np.flatnonzero(trace.set_change[:360])) == [0, 60]
    assert trace.truth["delivered_u"][60:360] == pytest.approx(trace.basal_u[60:360])
    assert trace.truth["true_glucose_mgdl"][150] < unhelped.truth["true_glucose_mgdl"][150] - 10


def test_a_needless_set_change_only_moves_the_routine_ones():
    cohort = Cohort(days=5, faults=[FaultPlan("infusion", at_hours=50)])
    person, expected = LivePerson(cohort), simulate_person(cohort, 0)
    live(person, 300)
    person.change_set()
    live(person, 5 * 288 - 300)
    assert list(np.flatnonzero(person.trace().set_change) // 288) == [0, 1, 4]
    assert content(replace(person.trace(), set_change=expected.set_change)) == content(expected)


def test_the_plans_and_seeds_of_earlier_releases_give_their_traces():
    plans = [FaultPlan(name, every_days=10) for name in FAULT_NAMES]
    plans += [FaultPlan("infusion", kind, every_days=15) for kind in ("lasting", "partial", "decay")]
    cohort = Cohort(days=40, seed=3)
    simulated = simulate_person(replace(cohort, faults=tuple(plans)), 1)
    injected = inject(simulate_person(cohort, 1), plans, 4)
    sums = [(np.nansum(trace.glucose_mgdl), trace.bolus_u.sum()) for trace in (simulated, injected)]
    assert np.ravel(sums) == pytest.approx([2054553.0, 791.95, 1957341.0, 726.31], rel=1e-5)
