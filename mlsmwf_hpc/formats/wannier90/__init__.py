"""The files of Wannier90, read and written."""
