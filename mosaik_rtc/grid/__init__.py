"""A pandapower net as sensitivities, limits and fast power flows."""
