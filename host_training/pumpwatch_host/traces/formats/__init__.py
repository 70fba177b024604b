"""One module for each kind of file. Each finds its columns among the headings, and reads them as events."""
