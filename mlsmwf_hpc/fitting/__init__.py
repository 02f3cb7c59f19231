"""From a self-energy on a grid of frequencies to the fewest poles that reproduce it."""
