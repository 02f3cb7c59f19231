"""Models of localized orbitals with a self-energy, and the Hubbard interaction in four moments.

In shapes, R counts lattice vectors and N the orbitals with their spins, of which the spin runs fastest. An axis called
`orbital` counts spatial orbitals, N/2.
"""
