# The settings at which the published figures of nickel are computed. The example must keep them.
structure:
  unit: bohr
  cell: [[-3.325, 0, 3.325], [0, 3.325, 3.325], [-3.325, 3.325, 0]]
  atoms:
    - {element: Ni, position: [0, 0, 0], moment: 1.0}
source:
  kind: planewave
  pseudopotentials: {Ni: "builtin:Ni.rel-pz-nc.upf"}
  cutoff: 70 Ry
  spin: spinor
  magnetization_axis: [0, 0, 1]
  scf: {mesh: [12, 12, 12], smearing: 0.005 Ry}
moments:
  poles: 2
  basis_states: 36
  potential: {form: correlation, d2: 20, d3: 0}
  spin_exponent: {fit_moment: 0.6}
  energy_zero: {reference: interstitial, radius: 2.25, offset: -1.2 eV}
wannier:
  mesh: [8, 8, 8]
  projections: {Ni: [s, p, d]}
  frozen_window: [-50 eV, 4 eV]
properties:
  bands: {}
  dos: {mesh: [48, 48, 48]}
  ahc:
    mesh: [144, 144, 144]
    temperature: 300 K
    fermi_shifts: {from: -0.2 eV, to: 0.2 eV, count: 81}
