"""The public functions that run, compare and plan scenarios, and the `Result` that they give."""
