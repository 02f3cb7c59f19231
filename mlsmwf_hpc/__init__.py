"""Maximally localized spectral moment Wannier functions.

The public interface is the command, the deck and the result files. The modules are internal.
"""

__version__ = "0.1.0"
