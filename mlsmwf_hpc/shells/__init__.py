"""Local self-energies on shells of orbitals, added to a finished one-pole model.

In shapes, a shell has m = spins × n orbitals, all ↑ before all ↓. The model has as many functions as trial orbitals.
"""
