"""Any table with a time column: the last resort, for a file that no vendor's format knows."""
