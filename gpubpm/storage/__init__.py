"""Our own HDF5: checkpoints and finished runs, their older versions, and locks."""

HDF5 = (".h5", ".hdf5", ".vtkhdf", ".hdf")
