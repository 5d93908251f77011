"""The plant as mosaik simulators: households, PV, storage fleets, grid and recorder."""
