"""The input files of pw.x, the plane-wave program of Quantum ESPRESSO."""
