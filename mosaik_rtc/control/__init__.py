"""The controller's side of the method: policies, peer trades and the repair of grid limits."""
