# Ni from the file that this command writes: mlsmwf run ni_export.yaml --output ni_export_output, in this folder.
source:
  kind: moment_file
  file: ni_export_output/moments.h5
wannier:
  frozen_window: [-50 eV, 4 eV]
properties:
  ahc: {mesh: [72, 72, 72], temperature: 300 K}
  spin: {mesh: [48, 48, 48], temperature: 300 K}
