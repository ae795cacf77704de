"""The one loop around the driver. It sweeps any problem until a stopping rule says so."""

from collections.abc import Callable, Sequence

from ..tensors import Noise
from .adaptive import AdaptivePolicy
from .driver import Policy, half_sweep
from .problem import Problem
from .report import Report
from .settings import Settings
from .state import State

StopRule = Callable[[State, Sequence[Report]], Settings | None]
"""A rule sees the state, and the reports of the half sweeps so far. It returns the settings for the
next half sweep, or None to stop."""
STALL_RATIO = 0.8
"""A residual has stalled if it stays above this part of its earlier best."""


def sweep_until(
    problem: Problem,
    state: State,
    stopping: StopRule,
    noise: Noise,
    policy: type[Policy] = AdaptivePolicy,
) -> tuple[State, list[Report]]:
    """Sweep until `stopping` returns None. Return the last state and all the reports."""
    reports: list[Report] = []
    while settings := stopping(state, reports):
        choices = policy(problem, state, settings, noise)
        state, report = half_sweep(problem, state, choices, settings.sites)
        reports.append(report)
    return state, reports


def stop_after(half_sweeps: int, settings: Settings) -> StopRule:
    """Return the rule for a fixed number of half sweeps with the same settings."""
    return lambda _, reports: settings if len(reports) < half_sweeps else None


def has_stalled(residuals: Sequence[float], window: int = 1, progress: float = STALL_RATIO) -> bool:
    """Return whether the last `window` residuals all kept that part of the best one before them."""
    if len(residuals) <= window:
        return False
    return min(residuals[-window:]) >= progress * min(residuals[:-window])
