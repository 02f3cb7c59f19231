# Two-pole nickel, far too coarse to be real, sized so that every stage takes about a second.
structure:
  unit: bohr
  cell: [[-3.325, 0, 3.325], [0, 3.325, 3.325], [-3.325, 3.325, 0]]
  atoms:
    - {element: Ni, position: [0, 0, 0], moment: 1.0}
source:
  kind: planewave
  pseudopotentials:
    Ni: builtin:Ni.rel-pz-nc.upf
  cutoff: 36 Ry
  spin: spinor
  scf: {mesh: [3, 3, 3], smearing: 0.01 Ry, tolerance: 1e-8}
moments:
  poles: 2
  basis_states: 30
  potential: {d2: 20}
  spin_exponent: {fit_moment: 0.6}
  energy_zero: {offset: -1.2 eV}
wannier:
  mesh: [4, 4, 4]
  projections: {Ni: [s, p, d]}
  frozen_window: [-50 eV, 4 eV]
  check_points: 14
properties:
  bands: {count: 30}
  dos: {mesh: [40, 40, 40]}
  ahc: {mesh: [44, 44, 44], temperature: 1000 K, fermi_shifts: [-0.1 eV, 0.1 eV]}
run: {checkpoint_interval: 0.05 s}
