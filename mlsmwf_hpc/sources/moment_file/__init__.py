"""Moments that another program has stored in an HDF5 file."""
