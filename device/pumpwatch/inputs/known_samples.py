"""The samples of the self-test. A build stores the checksum of what its model must make of them."""

from pumpwatch.codes import SET_CHANGE
from pumpwatch.inputs.sample import (
    IN_BASAL_MU,
    IN_BOLUS_MU,
    IN_CARBS_G,
    IN_FLAGS,
    IN_GLUCOSE_MGDL,
    IN_MINUTES,
)
from pumpwatch.inputs.signals import IN_SIGNAL, IN_WORDS
from pumpwatch.viper import micropython, ptr32

# Half-hourly samples pass a day's warm-up cheaply. Then glucose climbs until the guard holds.
SLOW_SAMPLES = 52
SELF_TEST_SAMPLES = SLOW_SAMPLES + 26


@micropython.viper
def known_sample(inputs: ptr32, number: int):
    quick = number - SLOW_SAMPLES if number > SLOW_SAMPLES else 0
    meal = 1 if number % 13 == 3 else 0
    inputs[IN_MINUTES] = 30 * number - 25 * quick
    inputs[IN_GLUCOSE_MGDL] = 100 + number * number % 23 + quick * quick
    inputs[IN_BASAL_MU] = 80 + 9 * quick if quick else 480
    inputs[IN_BOLUS_MU] = 4000 * meal
    inputs[IN_CARBS_G] = 45 * meal
    inputs[IN_FLAGS] = SET_CHANGE if number == 0 else 0
    for signal in range(IN_SIGNAL, IN_WORDS):
        inputs[signal] = 100 * signal + number * quick
