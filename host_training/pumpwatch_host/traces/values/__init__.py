"""Times, clocks, glucose and rates, as every format needs them read."""
