"""What the two physiologies share: the first slots of the state, and how sensitivity acts."""

from collections.abc import Callable
from typing import NamedTuple

from pumpwatch_host.simulation.compiling import compiled

# The meal's first two compartments hold mg; glucose is in mg/kg.
MEAL_1, MEAL_2, PLASMA_GLUCOSE, TISSUE_FLUID_GLUCOSE = range(4)
FIRST_OWN_SLOT = 4


class Inputs(NamedTuple):
    """What acts on the body, held for one minute."""

    carbs_mg_min: float
    insulin_u_min: float
    meal_mg: float
    """The size of the meal being digested."""
    meal_speed: float
    """How fast it is digested, with 1 the person's usual."""
    resting_insulin: float
    """Plasma insulin at the basal rate, in the physiology's own unit."""
    sensitivity: float
    sensitivity_above_rest: float


@compiled
def felt_insulin(plasma_insulin: float, inputs: Inputs) -> float:
    """Return the insulin level that the tissues respond to.

    The daily pattern of sensitivity was measured at meals, so it scales only insulin above the resting
    level. If it scaled all insulin, a person would need basal rates 2.5 times apart within a day.
    """
    above_rest = max(plasma_insulin - inputs.resting_insulin, 0.0)
    return inputs.sensitivity * (plasma_insulin + (inputs.sensitivity_above_rest - 1) * above_rest)


def zero_of(falling: Callable[[float], float], low: float, high: float, halvings: int = 48) -> float:
    """Return where `falling` crosses zero, or the nearer bound if it does not."""
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return (low + high) / 2
