"""Simulated people with type 1 diabetes, their pumps and sensors, and faults whose truth is known."""

from pumpwatch_host.simulation.cohort import Cohort
from pumpwatch_host.simulation.faults.injection import inject
from pumpwatch_host.simulation.faults.plan import FaultPlan
from pumpwatch_host.simulation.person import LivePerson, simulate, simulate_person

__all__ = ["Cohort", "FaultPlan", "LivePerson", "inject", "simulate", "simulate_person"]
