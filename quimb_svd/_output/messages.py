"""The message of a result: whether it converged, what to change if not, and its evidence."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.sweep import divide_errors
from .._core.tensors import TINY
from .._core.tensors import linalg as la
from .outcome import Outcome

ROUGH_OPERATOR = 1e3
"""If the attainable residual is this many times the rounding, the operator's own error sets it."""


class Condition(NamedTuple):
    """One condition for convergence, in the words of a message."""

    what: str
    size: float
    name: str
    limit: float


def write_message(outcome: Outcome, caveats: list[str], shown: np.ndarray) -> str:
    """Join all the sentences.

    `shown` are the values in the precision in which the user gets them.
    """
    notes = [_describe_convergence(outcome)]
    if outcome.converged and outcome.caller.measure_change and not caveats:
        notes += _describe_held_back(outcome)
    if outcome.evidence.reason:
        notes.append(f"{outcome.evidence.reason}{_suggest_cure(outcome)}.")
    notes += caveats
    if outcome.posed.operator.cancelled:
        notes.append("The operator's terms cancel, to within their rounding: it was taken as zero.")
    return " ".join([*notes, *_describe_range(outcome, shown), *_describe_unresolved(outcome)])


def _list_conditions(outcome: Outcome) -> list[Condition]:
    target, accuracy = outcome.now.target, outcome.accuracy
    if measure_change := outcome.caller.measure_change:
        change = measure_change(outcome.now)
        return [Condition("the last change in energy", change, "tol", target.value_tol or 0.0)]
    first = [Condition("the residual", outcome.residual, "tol", target.tol)] * (
        target.tol < math.inf
    )
    if target.value_tol is not None:
        return [
            *first,
            Condition("the value error", outcome.worst_error, "value_tol", target.value_tol),
        ]
    errors = accuracy.from_scaled(outcome.errors)
    worst = int(divide_errors(errors, accuracy.allow_errors()).argmax())
    is_null = worst < accuracy.model.null_count
    what = "the error of a null vector" if is_null else "the relative error of a value"
    part = float(errors[worst]) / max(
        float(accuracy.model.sizes[worst]), float(errors[worst]), TINY
    )
    return [*first, Condition(what, part, "tol", accuracy.tolerance.relative)]


def _describe_convergence(outcome: Outcome) -> str:
    conditions, caller = _list_conditions(outcome), outcome.caller
    met = ["{} {:.1e} is within {}={:g}".format(*x) for x in conditions if x.size <= x.limit]
    if outcome.converged:
        return f"Converged: {', and '.join(met) or 'the values are right to rounding'}."
    if caller.measure_change and met:
        return f"Not converged: the schedule of bonds and cutoffs has not run out. {caller.ending}"
    failed = next((x for x in conditions if x.size > x.limit), conditions[-1])
    causes = [*_list_causes(outcome, failed)] or [
        "The sweeps stopped improving. Values may cluster around the k-th, or the operator's "
        f"cores may cancel each other: change k, try method='mals', or raise {failed.name}."
    ]
    return " ".join(["Not converged: {} {:.1e} exceeds {}={:g}.".format(*failed), *causes])


def _list_causes(outcome: Outcome, failed: Condition) -> Iterator[str]:
    """Yield a sentence for each known reason why the condition has failed, with its cure."""
    now, caller, residual, name = outcome.now, outcome.caller, outcome.residual, failed.name
    target, (attainable, rounding, _) = now.target, outcome.request.precision
    if not now.stalled and residual > attainable:
        yield caller.ending
    if target.tol < attainable or (now.stalled and residual < 30 * attainable and failed.size < 1):
        least = attainable if target.tol < attainable else failed.size
        dtype = la.real_dtype(outcome.request.mpo.cores[0]).name
        cause = f"Rounding in {dtype}"
        double = ", or convert the operator to double precision" * (dtype == "float32")
        if attainable > ROUGH_OPERATOR * rounding:
            cause, double = "What the operator breaks of its charges, or its compression,", ""
        yield (
            f"{cause} does not allow that: raise {name} to "
            f"{10.0 ** np.ceil(np.log10(least)):g}{double}."
        )
    if outcome.is_held_by_max_bond and caller.by_memory:
        yield f"Memory limits the bonds to {target.max_bond}: lower k, or raise {name}."
    elif outcome.is_held_by_max_bond:
        cure = f"raise {caller.bond_name}, or {name}"
        yield f"The bonds reached their cap of {target.max_bond}: {cure}."
    elif target.cutoff and target.cutoff**0.5 > 0.01 * residual:
        yield f"cutoffs={target.cutoff:g} may discard too much: lower it, or pass None."


def _describe_held_back(outcome: Outcome) -> Iterator[str]:
    """Say so if the energies have stopped changing, as quimb asks, while they are still off."""
    target, caller, worst = outcome.now.target, outcome.caller, outcome.worst_error
    if worst <= (target.value_tol or 0.0):
        return
    if outcome.is_held_by_max_bond:
        cure = "lower k" if caller.by_memory else f"raise {caller.bond_name}"
        yield (
            f"The bonds reached their cap of {target.max_bond}, and hold the energy back by about "
            f"{worst:.0e}: {cure}."
        )
    elif target.cutoff:
        yield (
            f"The energy may be off by {worst:.0e}, since cutoffs={target.cutoff:g} keeps the "
            "bonds small: lower it."
        )


def _suggest_cure(outcome: Outcome) -> str:
    search = outcome.request.method.search + 1
    return {
        "": "",
        "sweeps": ": raise max_sweeps, or call solve()",
        "guess": ": give a guess as p0, or try a smaller size",
        "max_bond": f": raise {outcome.caller.bond_name}, or else search",
        "search": f": try search={search} with p0=result, another seed, or a smaller size",
    }[outcome.evidence.cure]


def _describe_range(outcome: Outcome, shown: np.ndarray) -> Iterator[str]:
    """Say so if some of the values that the user gets have overflowed or underflowed."""
    question = outcome.posed.question
    lost = (outcome.solution.values.mantissas != 0) & ((shown == 0) | np.isinf(shown))
    if question.sigma is None and lost.any():
        cure = "Rescale the operator" if question.is_eigen else "Read log_s"
        yield f"Some values lie outside the floating-point range. {cure}."


def _describe_unresolved(outcome: Outcome) -> Iterator[str]:
    """Yield a sentence for each reason why values are not resolved."""
    accuracy, rounded, error = outcome.accuracy, outcome.rounded, outcome.conversion_error
    attainable, rounding, _ = outcome.request.precision
    exact = accuracy.zeros & (np.arange(outcome.request.k) < accuracy.model.null_count)
    is_rough = error > accuracy.rounding or attainable > ROUGH_OPERATOR * rounding
    limit = "the error of the operator itself" if is_rough else "rounding"
    for chosen, reason in [
        (exact, "zero but for rounding, since the operator conserves a sum or a trace"),
        (accuracy.zeros & ~exact, "below what rounding can resolve, and may be zero"),
        (rounded & ~accuracy.zeros, f"right only to {limit}, with fewer digits than tol"),
        (~outcome.resolved & ~rounded, "no larger than the estimated error, and so not resolved"),
    ]:
        if count := int(chosen.sum()):
            yield f"{'One value is' if count == 1 else f'{count} values are'} {reason}."
