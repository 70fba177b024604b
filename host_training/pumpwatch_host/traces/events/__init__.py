"""From the events that a format has read to the 5-minute rows of a trace."""
