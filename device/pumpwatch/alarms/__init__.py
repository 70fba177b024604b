"""The third layer: the guard, episodes, reminders and the wearer's settings."""
