"""What exists, as frozen records of arrays. Nothing here imports mosaik, pandapower, pandas or h5py."""
