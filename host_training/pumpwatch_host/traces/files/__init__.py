"""From bytes to rows: folders and archives, encodings, sheets, JSON and XML, and their limits."""
