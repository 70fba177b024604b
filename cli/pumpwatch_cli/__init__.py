"""The `pumpwatch` command. It parses arguments and prints; nothing here is public API."""
