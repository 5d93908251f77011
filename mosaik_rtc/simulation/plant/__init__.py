"""What is controlled, as plain objects that advance one slice: series, storage, inverters and the grid.

Each mosaik simulator is a shell around one of them, and `whole.Plant` joins them all for the Gymnasium environment.
"""
