"""Sweeps of any problem: the interface, the driver of a half sweep, and the loop around it."""

from .accuracy import (
    ERROR_MARGIN,
    LEAST_ERROR,
    STALLED_ERROR,
    Accuracy,
    ErrorModel,
    Tolerance,
    divide_errors,
)
from .adaptive import BEST_REDUCTION
from .bond_limits import choose_first_bond_limit, count_vectors, is_slow, widen_bond_limit
from .by_sector import solve_by_sector
from .deflation import DEFLATION, NO_DEFLATION, Deflation, deflate
from .first_state import draw_isometries, restart_from, solve_within
from .loop import STALL_RATIO, StopRule, has_stalled, stop_after, sweep_until
from .paper import PaperPolicy
from .problem import Expansion, Iteration, LocalSolution, Problem, T
from .report import Report, extrapolate
from .settings import (
    BRIEF_SOLVE,
    LEAST_EXPANSION,
    LOCAL_SUM_TUNING,
    SMALL_VALUE_TUNING,
    SQUARED_SMALL_TUNING,
    SQUARED_TUNING,
    Settings,
    Tuning,
)
from .solution import Measuring, Solution
from .state import State
from .streams import Stream
