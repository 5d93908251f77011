"""The HDF5 result file and its figures."""
