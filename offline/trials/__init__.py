"""Live trials: the sequential procedures, with outcomes that come from the world."""
