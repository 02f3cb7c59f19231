"""Lattices, meshes, symmetry, b-vectors and R vectors."""
