"""From the paths that a user names to records: each file in its format, and each with its person."""
