"""From spectral moments to poles, weights and occupations.

N is the number of basis functions, and P the number of poles for each. The moments M_0 = 1 to M_(2P − 1) fix them.
"""
