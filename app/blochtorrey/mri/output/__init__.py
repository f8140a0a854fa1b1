"""The signal's HDF5 file and its plot."""
