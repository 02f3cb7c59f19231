"""Moments from a self-consistent plane-wave calculation."""
