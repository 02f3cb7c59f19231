# bcc potassium with six moments from potentials c_I / r_s^I. The coefficients are an illustration, fitted to nothing.
structure:
  unit: bohr
  cell: [[-4.94, 4.94, 4.94], [4.94, -4.94, 4.94], [4.94, 4.94, -4.94]]
  atoms:
    - {element: K, position: [0, 0, 0]}
source:
  kind: planewave
  pseudopotentials:
    K: builtin:K.pz-p-nc.upf
  cutoff: 30 Ry
  scf: {mesh: [8, 8, 8]}
moments:
  poles: 3
  semicore_states: 3   # 3p stays uncorrelated, and outside the Wannier problem
  basis_states: 19
  potential: {form: power, unit: Ry, c2: 0.2, c4: 100}
wannier:
  mesh: [6, 6, 6]
  projections: {K: [s, p, d]}
  frozen_window: [-4 eV, 2 eV]
properties:
  bands: {}
  spectral_function: {}
