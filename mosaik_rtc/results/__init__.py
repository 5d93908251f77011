"""The result file, its figures of merit, charts and report."""
