"""Kohn-Sham states from the files of a Wannier90 calculation."""
