"""From a run to a result, with the reason why it stopped."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.networks import MPS
from .._core.problems import Solution
from .._core.run import (
    Accuracy,
    Progress,
    Request,
    Run,
    Target,
    excesses,
    plain_evidence,
    proven_count,
    relative_tol,
    widen_for_ties,
)
from .._core.search import Evidence
from .._core.tensors import Scaled
from .._core.tensors import linalg as la
from .._input import padding
from .._input.arrays import is_foreign, to_library_of
from .._input.operator import Operator
from . import caveats
from .block_mps import block_mps
from .conserved import Conserved
from .result import EigenResult, SVDResult


class Circumstances(NamedTuple):
    """What the messages need to know of the caller."""

    ending: str
    """Why a run that was still improving has stopped."""
    cap_name: str
    by_memory: bool
    """Whether memory, and not the user, set the cap."""
    hurried: bool
    """Whether the run was cut short, so that nobody wants to wait for a better fit."""
    question: dict[str, Any]
    """The result's fields that record what was asked."""


def report(run: Run, target: Target, operator: Operator, told: Circumstances) -> Any:
    """The best result so far."""
    request, solution, example = run.request, run.solution(target, told.hurried), operator.example
    now = run.progress.under(target)

    def network(mps: MPS) -> Any:
        if is_foreign(example) and not is_foreign(mps.block):
            mps = mps.dense().map(lambda x: to_library_of(x, example))
        return block_mps(mps, operator.layout)

    def exported(numbers: Scaled) -> Any:
        with np.errstate(over="ignore", under="ignore"):
            return to_library_of(numbers.at(0).astype(la.real_dtype(solution.V.block)), example)

    accuracy = now.accuracy(request, solution.values)
    errors = Scaled(widen_for_ties(request, now, solution, accuracy), accuracy.exponent)
    residual, (_, excess) = (
        solution.relative_residual(request.norm),
        now.error_over_tolerance(request),
    )
    residuals = solution.residuals
    if operator.cancelled:
        residuals = errors = operator.cancelled._replace(
            mantissas=np.repeat(operator.cancelled.mantissas, request.k)
        )
        if target.value_tol is not None and not target.by_change:
            excess = errors.at(0)[0] / (target.value_tol or 1e-300)
    converged = bool(residual <= target.tol and excess <= 1)
    evidence = _evidence(request, now, solution, converged)
    own_errors, sizes = errors.at(accuracy.exponent), abs(accuracy.values)
    _check_padding(operator, accuracy, own_errors)
    # No sweep can mend the error of a conversion, so it counts only from here on.
    given_error = caveats.conversion_error(request, operator, accuracy)
    blurred = accuracy.blurred(target, own_errors, given_error)
    resolved = ~blurred & (sizes > own_errors + given_error)
    warned = [*caveats.lost_in_conversion(accuracy, given_error)]
    if warned and evidence.level == "proven":
        evidence = Evidence("confirmed")
    if converged and request.eigen and not operator.cancelled:
        warned += caveats.hidden_by_rounding(accuracy, errors, target)
    if target.by_change:
        warned += caveats.rough_operator(request, operator, target)
    if operator.cyclic and (target.by_change or not converged) and not told.by_memory:
        warned += caveats.capped_ring(request, now, residual, accuracy, errors, told.cap_name)

    notes = [_convergence(request, now, residual, accuracy, errors, converged, told)]
    if converged and target.by_change and not warned:
        notes += _held_back(request, now, residual, errors, told)
    if evidence.reason:
        notes.append(f"{evidence.reason}{_cure(evidence, request, told)}.")
    notes += warned
    if operator.cancelled:
        notes.append("The operator's terms cancel, to within their rounding: it was taken as zero.")
    values = exported(
        solution.values if request.sigma is None else Scaled(accuracy.values, accuracy.exponent)
    )
    notes += _out_of_range(request, solution, values)
    notes += _unresolved(request, accuracy, blurred, resolved, given_error)
    if given_error:
        errors = Scaled(own_errors + given_error, accuracy.exponent)

    common: dict[str, Any] = {
        "V": network(solution.V),
        "residuals": exported(residuals),
        "residual": residual,
        "converged": converged,
        "evidence": evidence.level,
        "value_errors": exported(errors),
        "resolved": to_library_of(resolved, example),
        "message": " ".join(notes),
        "history": list(now.history),
        "which": request.which if request.sigma is None else "nearest",
        "tol": target.tol,
        "_blurred": bool(warned),
        "_fingerprint": operator.fingerprint.digest,
        "_probes": operator.fingerprint.probes,
        "_searched": now.searched,
        "_conserved": _conserved(request),
        **told.question,
    }
    if request.eigen:
        return EigenResult(w=values, sigma=request.sigma, **common)
    log_s = to_library_of(solution.values.log(), example)
    proven = proven_count(request, now, solution) if converged else 0
    proven = min(proven, int((sizes > given_error).sum())) if given_error else proven
    return SVDResult(s=values, log_s=log_s, U=network(solution.U), certified=proven, **common)


def _check_padding(operator: Operator, accuracy: Accuracy, errors: np.ndarray) -> None:
    if (value := operator.padding_value) is not None:
        apart = abs(accuracy.values - Scaled(np.array([value]), 0).at(accuracy.exponent))
        if (apart <= np.minimum(errors, 1e-6 * accuracy.scale) + 10 * accuracy.rounding).any():
            raise padding.refusal(value)


def _conserved(request: Request) -> Conserved | list:
    """One for all the results of a run, since a checkpoint reads it after every half sweep."""
    if not request.seeks_charges:
        return []
    if "conserved" not in request.mpo.cache:
        request.mpo.cache["conserved"] = Conserved(request.mpo, request.breach)
    return request.mpo.cache["conserved"]


def _evidence(request: Request, now: Progress, solution: Solution, converged: bool) -> Evidence:
    if converged and (evidence := now.evidence or plain_evidence(request, now, solution)):
        return evidence
    if now.evidence and now.evidence.level == "doubtful":
        return now.evidence
    if not now.searched and (request.init == "random" or not request.search):
        return Evidence("unchecked")
    started = now.state is not None or now.exact or now.partner is not None
    if started and not converged:
        return Evidence("doubtful")
    return Evidence("doubtful", "The search for the extreme values has not finished", "sweeps")


def _cure(evidence: Evidence, request: Request, told: Circumstances) -> str:
    return {
        "": "",
        "sweeps": ": raise max_sweeps, or call solve()",
        "guess": ": give a guess as p0, or try a smaller size",
        "cap": f": raise {told.cap_name}, or else search",
        "search": f": try search={request.search + 1} with p0=result, another seed, or a smaller "
        "size",
    }[evidence.cure]


def _out_of_range(request: Request, solution: Solution, values: Any) -> Iterator[str]:
    """A sentence if some of the `values` that the user gets have overflowed or underflowed."""
    shown = abs(la.to_host(values))
    lost = (solution.values.mantissas != 0) & ((shown == 0) | np.isinf(shown))
    if request.sigma is None and lost.any():
        cure = "Rescale the operator" if request.eigen else "Read log_s"
        yield f"Some values lie outside the floating-point range. {cure}."


def _unresolved(
    request: Request, accuracy: Accuracy, blurred: np.ndarray, resolved: np.ndarray, given: float
) -> Iterator[str]:
    """A sentence for each reason why values are not resolved."""
    known = request.known_zeros.number if request.known_zeros else 0
    exact = accuracy.zeros & (np.arange(request.k) < known)
    is_rough = given > accuracy.rounding or request.attainable > 1e3 * request.rounding
    limit = "the error of the operator itself" if is_rough else "rounding"
    for chosen, reason in [
        (exact, "zero but for rounding, since the operator conserves a sum or a trace"),
        (accuracy.zeros & ~exact, "below what rounding can resolve, and may be zero"),
        (blurred & ~accuracy.zeros, f"right only to {limit}, with fewer digits than tol"),
        (~resolved & ~blurred, "no larger than the estimated error, and so not resolved"),
    ]:
        if count := int(chosen.sum()):
            yield f"{'One value is' if count == 1 else f'{count} values are'} {reason}."


def _held_back(
    request: Request, now: Progress, residual: float, errors: Scaled, told: Circumstances
) -> Iterator[str]:
    """For energies that have stopped changing, as quimb asks, while they are still off."""
    target, worst = now.target, errors.at(0).max()
    if worst <= (target.value_tol or 0.0):
        return
    if caveats.is_capped(request, now, residual):
        cure = "lower k" if told.by_memory else f"raise {told.cap_name}"
        yield (
            f"The bonds reached their cap of {target.max_bond}, and hold the energy back by about "
            f"{worst:.0e}: {cure}."
        )
    elif target.cutoff:
        yield (
            f"The energy may be off by {worst:.0e}, since cutoffs={target.cutoff:g} keeps the "
            "bonds small: lower it."
        )


class Test(NamedTuple):
    """One condition for convergence, in the words of a message."""

    what: str
    size: float
    name: str
    limit: float


def _tests(
    request: Request, now: Progress, residual: float, accuracy: Accuracy, errors: Scaled
) -> list[Test]:
    target = now.target
    if target.by_change:
        return [Test("the last change in energy", now.change, "tol", target.value_tol or 0.0)]
    tests = [Test("the residual", residual, "tol", target.tol)] if target.tol < math.inf else []
    if target.value_tol is not None:
        return [*tests, Test("the value error", errors.at(0).max(), "value_tol", target.value_tol)]
    own = errors.at(accuracy.exponent)
    worst = int(excesses(own, accuracy.allowed(request, target)).argmax())
    is_known = request.known_zeros and worst < request.known_zeros.number
    what = "the error of a null vector" if is_known else "the relative error of a value"
    part = float(own[worst]) / max(float(accuracy.sizes[worst]), float(own[worst]), 1e-300)
    return [*tests, Test(what, part, "tol", relative_tol(request, target))]


def _convergence(
    request: Request,
    now: Progress,
    residual: float,
    accuracy: Accuracy,
    errors: Scaled,
    converged: bool,
    told: Circumstances,
) -> str:
    target, tests = now.target, _tests(request, now, residual, accuracy, errors)
    if converged:
        passed = ["{} {:.1e} is within {}={:g}".format(*x) for x in tests if x.size <= x.limit]
        return f"Converged: {', and '.join(passed) or 'the values are right to rounding'}."
    if target.by_change and tests[0].size <= tests[0].limit:
        return f"Not converged: the schedule of bonds and cutoffs has not run out. {told.ending}"
    what, size, name, limit = next((x for x in tests if x.size > x.limit), tests[-1])

    dtype = la.real_dtype(request.mpo.cores[0]).name
    causes = [] if now.stalled or residual <= request.attainable else [told.ending]
    if target.tol < request.attainable or (
        now.stalled and residual < 30 * request.attainable and size < 1
    ):
        least = request.attainable if target.tol < request.attainable else size
        double = ", or convert the operator to double precision" * (dtype == "float32")
        cause = f"Rounding in {dtype}"
        if request.attainable > 1e3 * request.rounding:
            cause, double = "What the operator breaks of its charges, or its compression,", ""
        causes.append(
            f"{cause} does not allow that: raise {name} to "
            f"{10.0 ** np.ceil(np.log10(least)):g}{double}."
        )
    capped = caveats.is_capped(request, now, residual)
    if capped and told.by_memory:
        causes.append(f"Memory limits the bonds to {target.max_bond}: lower k, or raise {name}.")
    elif capped:
        causes.append(
            f"The bonds reached their cap of {target.max_bond}: raise {told.cap_name}, or {name}."
        )
    elif target.cutoff and target.cutoff**0.5 > 0.01 * residual:
        causes.append(f"cutoffs={target.cutoff:g} may discard too much: lower it, or pass None.")
    if not causes:
        causes.append(
            "The sweeps stopped improving. Values may cluster around the k-th, or the operator's "
            f"cores may cancel each other: change k, try method='mals', or raise {name}."
        )
    return " ".join([f"Not converged: {what} {size:.1e} exceeds {name}={limit:g}.", *causes])
