"""The sizes up to which a local problem is factored whole, which costs the cube of the size.

Each kind of factorization has two. Up to the first it is cheap enough to be used wherever iterating
may be slow. Up to the second it is affordable once iterating has failed.
"""

CHEAP_DENSE, LARGEST_DENSE = 400, 1500
"""These are for an SVD or an eigendecomposition, which solves a local problem exactly."""
CHEAP_CHOLESKY, LARGEST_CHOLESKY = 900, 2500
"""These are for the Cholesky factor of MᴴM, which preconditions the smallest values."""
CHEAP_LU, LARGEST_LU = 200, 1000
"""These are for the LU that gives null vectors. GMRES is a closer rival here: with the limits of an
SVD, steady states take 10% to 35% longer."""
STUCK_RATE = 0.2
"""Iterating has failed if it leaves this part of the residual."""
