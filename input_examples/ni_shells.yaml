# fcc Ni with one pole on its d shell: narrowed d bands and a d satellite, while the sp band stays where it is.
# The pole is a rough choice, made by the spectrum. σ_xy depends strongly on it, and is no prediction.
structure:
  unit: bohr
  cell: [[-3.325, 0, 3.325], [0, 3.325, 3.325], [-3.325, 3.325, 0]]
  atoms:
    - {element: Ni, position: [0, 0, 0], moment: 1.0}
source:
  kind: planewave
  pseudopotentials:
    Ni: builtin:Ni.rel-pz-nc.upf
  cutoff: 70 Ry
  spin: spinor
  magnetization_axis: [0, 0, 1]
  scf: {mesh: [12, 12, 12], smearing: 0.005 Ry}
moments:
  basis_states: 36
  shells:
    - {site: Ni, orbitals: [d], poles: [{energy: -5 eV, coupling: 2.3 eV}]}
  solve_shifts: {moment: 0.6}   # the two shifts hold the 10 electrons and the measured moment
wannier:
  mesh: [8, 8, 8]
  projections: {Ni: [s, p, d]}   # 18 functions, and the pole adds 10
  frozen_window: [-20 eV, 10 eV]
properties:
  bands: {window: [-10 eV, 3 eV], projections: {Ni: [s, p, d]}}
  dos: {mesh: [48, 48, 48], window: [-10 eV, 3 eV], projections: {Ni: [s, p, d]}}
  ahc: {tolerance: 40 S/cm, temperature: 300 K}
