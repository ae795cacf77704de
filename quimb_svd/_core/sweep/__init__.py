"""The one sweep driver, and what it solves."""

from .adaptive import BEST_GAIN, AdaptiveUpdate, Settings, importance
from .caps import count_vectors, first_cap, wider_cap
from .change import Change, drift
from .driver import Report, half_sweep
from .expansion import Growth, expanded, holding
from .problems import Factored, Hermitian, Partners, Problem, Singular, Step
from .state import LARGEST_DENSE, State
