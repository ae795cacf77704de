"""The one sweep driver, and what it solves."""

from .adaptive import AdaptiveUpdate, Settings, movement
from .by_sector import as_frame, enriched_by_sector, truncated_by_sector
from .driver import Report, half_sweep
from .enrichment import enriched
from .galerkin import Galerkin, GalerkinUpdate
from .problems import Factored, Hermitian, Partners, Problem, Singular, Step
from .state import LARGEST_DENSE, State
