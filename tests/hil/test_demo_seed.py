from dataclasses import replace

from pumpwatch_hil.demo import DEMO_PERSON, SEEDS_THAT_CATCH_EVERY_FAULT
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.simulation import simulate_person


def test_the_demo_says_truly_how_many_seeds_catch_every_fault():
    catching = []
    for seed in range(30):
        figures = evaluate([simulate_person(replace(DEMO_PERSON, seed=seed), 0)])["fused"]
        if all(figures[plan.name].recall == 1 for plan in DEMO_PERSON.faults):
            catching.append(seed)
    assert len(catching) == SEEDS_THAT_CATCH_EVERY_FAULT and DEMO_PERSON.seed in catching
