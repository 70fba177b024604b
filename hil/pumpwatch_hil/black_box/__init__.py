"""Tests a team's own firmware from outside: samples in, alarms out, and a hand on the power switch."""
