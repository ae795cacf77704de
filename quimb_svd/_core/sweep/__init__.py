"""The one sweep driver, and what it solves."""

from .adaptive import BEST_GAIN, AdaptivePolicy, Settings, weigh_vectors
from .bond_limits import count_vectors, first_bond_limit, widen_bond_limit
from .change import Change, drift
from .driver import Report, half_sweep
from .expansion import Growth, expand, widen_to_span
from .problems import Hermitian, LeftVectors, LocalSolution, NormalEquations, Problem, Singular
from .state import LARGEST_DENSE, State
