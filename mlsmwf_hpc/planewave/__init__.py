"""Self-consistent moments from plane waves and norm-conserving pseudopotentials.

In shapes, G counts plane waves, (n1, n2, n3) is the FFT grid, `component` is the spin component of a wavefunction, and
N_S is the number of eigenstates φ of the first moment M1 that form the basis of the higher moments.
"""
