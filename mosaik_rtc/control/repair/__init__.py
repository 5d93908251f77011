"""Step 2 of the method: the smallest change that keeps the grid within its limits.

If a solver fails, reaches its cap on iterations or returns a point that breaks a constraint, the other of DAQP and OSQP
takes over. If both fail, power steps straight against each broken limit, as far as the ranges allow, and the slice is
flagged `solver_failed`. If no decision meets the limits, the one with the least sum of squared excesses goes out,
flagged `limits_unmet`.
"""
