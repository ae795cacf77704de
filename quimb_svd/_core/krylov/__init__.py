"""Solvers for the small problem on one or two sites."""

from .arpack import arpack_eigenpairs, arpack_gram_triplets, arpack_triplets
from .complement import Complement, Restricted
from .hermitian import eigenpairs
from .interface import Effort, Info, LocalSolution, LocalSolver, best_first, merit
from .lanczos import Ranking, improved
from .largest import largest_triplets
from .linear_map import LocalOperator
from .null_vector import null_vectors
from .smallest import ascending, factored_triplets, partners
