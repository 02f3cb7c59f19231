"""The real-space model, and its evaluation at many k-points.

In shapes, R counts lattice vectors and W the Wannier functions of one spin channel, which is also the number of bands.
"""
