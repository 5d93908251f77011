"""Grid files, into a pandapower net."""
