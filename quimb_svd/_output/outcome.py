"""All that is known of a run when it is reported. The result and its message are made from this."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.prepare import estimate_norm
from .._core.problems import Question
from .._core.run import (
    Progress,
    Run,
    Target,
    compare_with_target,
    estimate_accuracy,
    find_plain_evidence,
    widen_for_ties,
)
from .._core.search import Evidence
from .._core.tensors import TINY, Scaled
from .._input.operator import Operator


class Posed(NamedTuple):
    """The user's call, once it has been checked."""

    operator: Operator
    question: Question
    charge_tolerance: float | None
    """This is as in a `Request`."""
    fields: dict[str, Any]
    """These are the fields in which a result records what was asked."""


class Circumstances(NamedTuple):
    """What the messages need to know of the caller."""

    ending: str
    """This says why a run that was still improving has stopped."""
    bond_name: str
    """This is the name of the argument that sets the maximum bond."""
    by_memory: bool
    """It is True if memory, and not the user, set the maximum bond."""
    hurried: bool
    """It is True if the run was cut short, so that nobody wants to wait for a better fit."""
    measure_change: Callable[[Progress], float] | None = None
    """If the run stops on the last change in energy, as quimb's does, this measures it."""


class Outcome:
    """The measured best vectors of a run, with their errors. Arrays are in `accuracy`'s units."""

    def __init__(self, run: Run, target: Target, posed: Posed, caller: Circumstances) -> None:
        self.solution = run.measure(target, caller.hurried)
        self.request, self.now = run.request, run.progress.with_target(target)
        self.posed, self.caller = posed, caller
        self.accuracy = estimate_accuracy(self.request, self.now, self.solution.values)

    @cached_property
    def residual(self) -> float:
        return self.solution.relative_residual(self.request.problem.norm)

    @cached_property
    def residuals(self) -> Scaled:
        """If the operator's terms have cancelled, these are the rounding that they left."""
        cancelled = self.posed.operator.cancelled
        return cancelled.times(np.ones(self.request.k)) if cancelled else self.solution.residuals

    @cached_property
    def errors(self) -> Scaled:
        """These are the errors of the values, beside that of any conversion of the operator."""
        if self.posed.operator.cancelled:
            return self.residuals
        errors = widen_for_ties(self.request, self.now, self.solution, self.accuracy)
        return self.accuracy.to_scaled(errors)

    @property
    def worst_error(self) -> float:
        """This is the largest of the `errors`, in the user's units."""
        return self.errors.at(0).max()

    @cached_property
    def conversion_error(self) -> float:
        """The conversion that made the operator may move a value by this much.

        No sweep mends it.
        """
        if not (part := self.posed.operator.conversion_error):
            return 0.0
        return part * self.accuracy.from_scaled(estimate_norm(self.posed.question.mpo))[0]

    @cached_property
    def converged(self) -> bool:
        target, (_, error) = self.now.target, compare_with_target(self.request, self.now)
        bounds_errors = target.value_tol is not None and target.stopping.bounds_errors
        if self.posed.operator.cancelled and bounds_errors:
            error = self.worst_error / (target.value_tol or TINY)
        return bool(self.residual <= target.tol and error <= 1)

    @cached_property
    def rounded(self) -> np.ndarray:
        """This marks the values that lack digits because of rounding or of the conversion."""
        return self.accuracy.mark_rounded(
            self.accuracy.from_scaled(self.errors), self.conversion_error
        )

    @cached_property
    def resolved(self) -> np.ndarray:
        """This marks the other values, if they exceed their errors."""
        errors = self.accuracy.from_scaled(self.errors) + self.conversion_error
        return ~self.rounded & (abs(self.accuracy.reported) > errors)

    @property
    def is_lost_in_conversion(self) -> bool:
        """It is True if a value is no larger than the error of the conversion."""
        error = self.conversion_error
        return bool(error and (abs(self.accuracy.reported) <= error).any())

    @property
    def is_held_by_max_bond(self) -> bool:
        """It is True if a larger maximum bond would help."""
        # One-site sweeps of one vector discard nothing. The maximum only keeps them from growing.
        now, attainable = self.now, self.request.precision.attainable
        bond = max(now.records[-1].bonds if now.records else (), default=0)
        return now.at_max_bond or (bond >= now.target.max_bond and self.residual > 30 * attainable)

    @cached_property
    def evidence(self) -> Evidence:
        request, now = self.request, self.now
        if self.converged and (
            evidence := now.evidence or find_plain_evidence(request, now, self.solution)
        ):
            is_void = evidence.level == "proven" and self.is_lost_in_conversion
            return Evidence("confirmed") if is_void else evidence
        if now.evidence and now.evidence.level == "doubtful":
            return now.evidence
        if not (now.search.has_run or request.method.searches):
            return Evidence("unchecked")
        has_started = now.state or now.search.is_exact or now.beginning.left_guess
        if has_started and not self.converged:
            return Evidence("doubtful")
        return Evidence("doubtful", "The search for the extreme values has not finished", "sweeps")
