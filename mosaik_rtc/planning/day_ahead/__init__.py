"""The day-ahead planner: market energy and storage targets per slot, from forecasts."""
