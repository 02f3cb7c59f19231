"""The real-space model evaluated at many k-points."""
