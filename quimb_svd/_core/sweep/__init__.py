"""Sweeps of any problem: the interface, the driver of a half sweep, and the loop around it."""

from .accuracy import (
    LEAST_ERROR,
    STALLED_ERROR,
    SURE,
    Accuracy,
    ErrorModel,
    Tolerance,
    divide_errors,
)
from .adaptive import BEST_GAIN
from .bond_limits import count_vectors, first_bond_limit, is_slow, widen_bond_limit
from .by_sector import solve_by_sector
from .deflation import DEFLATION, NO_DEFLATION, Deflation, deflate
from .first_state import draw_isometries, restart_from, solve_within
from .loop import PROGRESS, StopRule, has_stalled, stop_after, sweep_until
from .paper import PaperPolicy
from .problem import Expansion, Iteration, LocalSolution, Problem, T
from .report import Report, extrapolate
from .settings import BRIEF, EXPANSION, LOCAL_TERMS, SMALL_VALUES, Settings, Tuning
from .solution import Measuring, Solution
from .state import State
from .streams import Stream
