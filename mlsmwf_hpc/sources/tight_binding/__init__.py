"""Moments from hoppings, with a given self-energy or a self-consistent Hubbard interaction."""
