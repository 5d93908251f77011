"""The offline optimum: the best that any controller could do, had it known the whole slot."""
