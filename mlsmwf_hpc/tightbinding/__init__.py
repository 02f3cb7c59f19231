"""Models of localized orbitals with a self-energy, and the Hubbard interaction in four moments."""
