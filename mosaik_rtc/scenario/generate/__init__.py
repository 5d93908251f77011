"""Seeded, generated inputs: microgrids, fleets, second-scale profiles and their forecasts."""
