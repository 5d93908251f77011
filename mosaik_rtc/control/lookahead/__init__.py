"""The default policy, which spreads each slot's expected shortfall from its start."""
