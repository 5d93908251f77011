"""Built-in scenarios, and mosaik scripts to copy."""
