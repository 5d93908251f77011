"""A microgrid's side of the method: what its devices can do, and how they share a set-point."""
