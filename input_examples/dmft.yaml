# From a self-energy on the Matsubara axis to σ_xy. The bands are those of a Rashba layer on a square lattice:
# H = -2t (cos kx + cos ky) + 2λ (σx sin ky - σy sin kx), with t = 0.5 eV and λ = 0.1 eV.
# The self-energy makes it a ferromagnet. It is made up, and dmft_sigma.py has its formula.
structure:
  unit: angstrom
  cell: [[3, 0, 0], [0, 3, 0], [0, 0, 10]]
source:
  kind: tight_binding
  spin: spinor
  orbitals: [[0, 0, 0]]
  hoppings:
    - {cell: [1, 0, 0], value: [[-0.5, 0.1], [-0.1, -0.5]]}
    - {cell: [0, 1, 0], value: [[-0.5, -0.1i], [-0.1i, -0.5]]}
  fermi_energy: -1.5 eV   # the chemical potential of the DMFT run
moments:
  shells:
    - functions: [1]   # the one orbital, with its ↑ and ↓
      file: dmft_sigma.dat
      axis: matsubara
      error_columns: 1
      double_counting: 2 eV
      tolerance: 2 meV
properties:
  bands: {window: &window [-4 eV, 6 eV]}
  spectral_function: {window: *window}
  ahc: {mesh: [200, 200, 1], temperature: 300 K}
