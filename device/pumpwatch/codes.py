"""The numbers that firmware exchanges with `Watch`."""

# Alarm bits
INFUSION = 1
MEAL = 2
COMPRESSION = 4
SPIKE = 8
JUMP = 16
AMPLITUDE_LOSS = 32
CHECK_READING = COMPRESSION | SPIKE | JUMP | AMPLITUDE_LOSS

# Status. Zero is the state of fresh memory, so it must not mean that all is well.
WARMING_UP = 0
JUDGING = 1
SENSOR_ONLY = 2
NO_READING = 3
NO_INSULIN = 4
BAD_TIME = 5

RISK_LOW = 1
RISK_HIGH = 2

PRIORITY_LOW = 1
PRIORITY_MEDIUM = 2
PRIORITY_HIGH = 3

# Input flags
SET_CHANGE = 1
INSULIN_UNKNOWN = 2
NEW_SENSOR = 4
SUSPENDED = 8
BASAL_ESTIMATED = 16
