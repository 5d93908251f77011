"""All that runs under mosaik: the controller simulator and the wiring."""
