"""Step 2 of the method: the smallest change that keeps the grid within its limits."""
