"""The safety layer, which keeps the grid's limits and the EVs' departures under any policy."""
