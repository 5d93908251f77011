"""One slice without mosaik: the coordinator, the plant, and both for plain Python."""
