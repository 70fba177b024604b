"""The stages of format-1 bundles. Their alarms and snapshots depend on every word, so they never change."""
