"""One family of scenarios per file, each with a ``SCENARIOS`` dictionary."""
