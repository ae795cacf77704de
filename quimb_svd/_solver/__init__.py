"""The one solver behind every entry point: from checked input, through the core, to a result."""

from .solver import Solver, solved, warn_unless_converged

__all__ = ["Solver", "solved", "warn_unless_converged"]
