"""The HDF5 file in which any other program hands over its moments, overlaps and projections."""
