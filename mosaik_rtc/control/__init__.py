"""The method, on arrays. Nothing here imports mosaik, pandapower, pandas or h5py."""
