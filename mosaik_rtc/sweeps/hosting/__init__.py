"""Hosting capacity: how much PV, or how many EVs, a grid can take under each controller."""
