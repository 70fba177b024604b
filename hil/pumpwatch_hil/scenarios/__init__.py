"""Scenario files: a person, faults, and the alarms that a board must raise."""

from pumpwatch_hil.scenarios.junit import write_junit
from pumpwatch_hil.scenarios.running import Outcome, run_scenario, run_scenarios
from pumpwatch_hil.scenarios.scenario import Scenario, load_scenarios

__all__ = ["Outcome", "Scenario", "load_scenarios", "run_scenario", "run_scenarios", "write_junit"]
