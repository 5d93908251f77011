"""The tables that built-in scenarios need."""
