"""Charts of results, and the HTML page."""
