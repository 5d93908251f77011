"""Re-planning: the plan revised slot by slot, from what has been measured so far."""
