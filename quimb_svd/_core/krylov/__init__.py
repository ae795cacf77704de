"""Solvers for the small problem on one or two sites."""

from .arpack import arpack_eigenpairs, arpack_gram_triplets, arpack_triplets
from .complement import Complement, Restricted
from .eigenpairs import find_eigenpairs
from .interface import Solved, Solver, SolverOptions, SolverReport, best_first, merit
from .lanczos import WholeMap, improve
from .largest import find_largest_triplets
from .linear_map import LinearMap
from .null_vectors import find_null_vectors
from .smallest import find_factor_triplets, fit_left_vectors, svd_ascending
