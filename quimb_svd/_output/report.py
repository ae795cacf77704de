"""From a run to a result, with the reason why it stopped."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.networks import MPS
from .._core.runs import (
    Progress,
    Request,
    Run,
    Solution,
    Target,
    plain_evidence,
    proven_count,
)
from .._core.search import Evidence
from .._core.tensors import Scaled
from .._core.tensors import linalg as la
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
    errors = Scaled(accuracy.errors(solution.residuals), accuracy.exponent)
    residual, (_, excess) = solution.relative_residual(request.norm), now.shortfall(request)
    residuals = solution.residuals
    if operator.cancelled:
        residuals = errors = operator.cancelled._replace(
            mantissas=np.repeat(operator.cancelled.mantissas, request.k)
        )
        if target.value_tol is not None and not target.by_change:
            excess = errors.at(0)[0] / (target.value_tol or 1e-300)
    converged = residual <= target.tol and (target.value_tol is None or excess <= 1)
    evidence = _evidence(request, now, solution, converged)
    above_rounding, above_residual = accuracy.resolved(solution.residuals)
    warned: list[str] = []
    if converged and request.eigen and not operator.cancelled:
        warned += caveats.few_digits(accuracy, errors, target)
    if target.by_change:
        warned += caveats.rough_operator(request, operator, target)
    if operator.cyclic and (target.by_change or not converged) and not told.by_memory:
        warned += caveats.capped_ring(request, now, residual, accuracy, errors, told.cap_name)

    notes = [_convergence(request, now, residual, errors, converged, told)]
    if evidence.reason:
        notes.append(f"{evidence.reason}{_cure(evidence, request, told)}.")
    notes += warned
    if operator.cancelled:
        notes.append("The operator's terms cancel, to within their rounding: it was taken as zero.")
    values = exported(
        solution.values if request.sigma is None else Scaled(accuracy.values, accuracy.exponent)
    )
    sizes = abs(la.host(values))
    if request.sigma is None and np.any(
        (solution.values.mantissas != 0) & ((sizes == 0) | np.isinf(sizes))
    ):
        cure = "Rescale the operator" if request.eigen else "Read log_s"
        notes.append(f"Some values lie outside the floating-point range. {cure}.")
    if count := int((~above_rounding).sum()):
        notes.append(f"{_values(count)} below what rounding can resolve, and may be zero.")
    if count := int((above_rounding & ~above_residual).sum()):
        cure = ": lower tol, unless you expect zero" if converged else ""
        notes.append(f"{_values(count)} below the residual, and so not resolved{cure}.")

    common: dict[str, Any] = {
        "V": network(solution.V),
        "residuals": exported(residuals),
        "residual": residual,
        "converged": converged,
        "evidence": evidence.level,
        "value_errors": exported(errors),
        "resolved": to_library_of(above_rounding & above_residual, example),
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
    return SVDResult(s=values, log_s=log_s, U=network(solution.U), certified=proven, **common)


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


def _values(count: int) -> str:
    return "One value is" if count == 1 else f"{count} values are"


def _convergence(
    request: Request,
    now: Progress,
    residual: float,
    errors: Scaled,
    converged: bool,
    told: Circumstances,
) -> str:
    target, worst = now.target, errors.at(0).max()
    tests: list[tuple[str, float, str, Any]] = [
        ("the residual", residual, "tol", target.tol),
        ("the value error", worst, "value_tol", target.value_tol),
    ]
    if target.by_change:
        tests = [("the last change in energy", now.change, "tol", target.value_tol)]
    tests = [test for test in tests if test[3] is not None and test[3] < math.inf]
    if converged:
        return (
            "Converged: "
            + ", and ".join("{} {:.1e} is within {}={:g}".format(*x) for x in tests)
            + "."
        )
    what, size, name, limit = next((x for x in tests if x[1] > x[3]), tests[-1])

    dtype = la.real_dtype(request.mpo.cores[0]).name
    causes = [] if now.stalled or residual <= request.floor else [told.ending]
    if target.tol < request.floor or (now.stalled and residual < 30 * request.floor):
        least = request.floor if target.tol < request.floor else size
        double = ", or convert the operator to double precision" * (dtype == "float32")
        cause = f"Rounding in {dtype}"
        if request.floor > 1e3 * request.rounding:
            cause, double = "What the operator breaks of its charges, or its compression,", ""
        causes.append(
            f"{cause} does not allow that: raise {name} to "
            f"{10.0 ** np.ceil(np.log10(least)):g}{double}."
        )
    capped = caveats.is_capped(request, now, residual)
    if capped and told.by_memory:
        causes.append(f"Memory limits the bonds to {target.cap}: lower k, or raise {name}.")
    elif capped:
        causes.append(
            f"The bonds reached their cap of {target.cap}: raise {told.cap_name}, or {name}."
        )
    elif target.cutoff and target.cutoff**0.5 > 0.01 * residual:
        causes.append(f"cutoffs={target.cutoff:g} may discard too much: lower it, or pass None.")
    if not causes:
        causes.append(
            "The sweeps stopped improving. Values may cluster around the k-th, or the operator's "
            f"cores may cancel each other: change k, try method='mals', or raise {name}."
        )
    return " ".join([f"Not converged: {what} {size:.1e} exceeds {name}={limit:g}.", *causes])
