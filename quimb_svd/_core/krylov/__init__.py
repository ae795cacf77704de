"""Iterative solvers for a few values and vectors of a linear map.

They know nothing of tensor networks. They see only a `LinearMap`, and vectors as the rows of an
array. The sweeps use them for the small problem on one or two sites.
"""

from .arpack import (
    find_eigenpairs_by_arpack,
    find_factor_triplets_by_arpack,
    find_triplets_by_arpack,
)
from .complement import Complement, Restricted
from .davidson import DAVIDSON_BASIS
from .dense_limits import CHEAP_DENSE, LARGEST_DENSE
from .eigenpairs import find_eigenpairs
from .interface import LocalSolver, Solved, SolverOptions, SolverReport
from .inverse import Solve, factor_lu, solve_for_basis, step_inverse
from .lanczos import WholeMap, improve
from .largest import find_largest_triplets
from .linear_map import LinearMap
from .null_vectors import find_null_vectors
from .objective import HIGHEST, INNERMOST, LARGEST, LOWEST, OUTERMOST, SMALLEST, Objective
from .shifted import solve_shifted
from .smallest import find_factor_triplets, fit_left_vectors, svd_ascending
