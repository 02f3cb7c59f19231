"""Parsers and writers of files. They take and return arrays, crystals and plain records, and compute no physics.

Structures, pseudopotentials, Wannier90's files and moment files have a folder each, and `fortran/` reads numbers as
Fortran writes them. A reader raises `InputError` with the file's name and, where it can, the line.
"""
