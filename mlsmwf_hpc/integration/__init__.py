"""Sums over the Brillouin zone: blocks of k-points, the electron count, error estimates and refinement."""
