"""Trees, networks and TFLite files as integer tables, with proven bounds."""
