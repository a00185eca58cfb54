"""Finding, loading and calling simulators."""
