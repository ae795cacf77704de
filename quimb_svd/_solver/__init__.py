"""The one solver behind every entry point: from checked input, through the core, to a result."""

from .solver import Solver, solve_once, warn_unless_converged

__all__ = ["Solver", "solve_once", "warn_unless_converged"]
