# An observable of your own, from drude.py, for a half-filled square lattice with t = 0.5 eV.
structure:
  unit: angstrom
  cell: [[3, 0, 0], [0, 3, 0], [0, 0, 10]]
source:
  kind: tight_binding
  spin: none
  orbitals: [[0, 0, 0]]
  hoppings: [{cell: [1, 0, 0], value: -0.5}, {cell: [0, 1, 0], value: -0.5}]
  electrons: 1
observables: [drude.py]
properties:
  drude: {mesh: [400, 400, 1], temperature: 300 K, fermi_shifts: {from: -2 eV, to: 2 eV, count: 41}}
