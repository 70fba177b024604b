"""One module a stage, each with a `step` kernel. A build links only those that it needs."""
