"""From a run to a result, with the reason why it stopped."""

import math
from typing import Any

import numpy as np

from .._core.arrays import linalg as la
from .._core.networks import BlockTT
from .._core.runs import Run, Target
from .._core.search import certified
from .._input.arrays import is_foreign, to_library_of
from .._input.operator import Operator
from .block_mps import block_mps
from .result import EigenResult, SVDResult


def report(
    run: Run, target: Target, operator: Operator, ending: str, cap_name: str, by_memory: bool
) -> Any:
    """The best result so far. `ending` says why a run that was still improving has stopped."""
    request, solution = run.request, run.solution(target)
    example = operator.example

    def network(train: BlockTT) -> Any:
        if not is_foreign(train.block):
            train = train.map(lambda x: to_library_of(x, example))
        return block_mps(train, operator.layout)

    def exported(values: np.ndarray) -> Any:
        with np.errstate(over="ignore", under="ignore"):
            return to_library_of(values.astype(la.real_dtype(solution.V.block)), example)

    residual = solution.relative_residual(request.norm)
    values = exported(solution.values.at(0))
    notes = [_verdict(run, target, residual, ending, cap_name, by_memory)]
    if outdone := residual <= target.tol and run.outdone(solution, target.tol):
        notes.append(
            "These are not the extreme values. The search saw better ones: "
            f"raise {cap_name}, or else search."
        )
    if operator.cancelled:
        notes.append("The operator's terms cancel, to within their rounding: it was taken as zero.")
    if run.progress.state is None:
        notes.append("The search for the extreme values has not finished: call solve().")
    sizes = abs(la.host(values))
    if np.any((solution.values.mantissas != 0) & ((sizes == 0) | np.isinf(sizes))):
        cure = "Rescale the operator" if request.eigen else "Read log_s"
        notes.append(f"Some values lie outside the floating-point range. {cure}.")
    common: dict[str, Any] = {
        "V": network(solution.V),
        "residuals": exported(solution.residuals.at(0)),
        "residual": residual,
        "converged": residual <= target.tol,
        "history": list(run.progress.history),
        "which": request.which,
        "tol": target.tol,
        "_fingerprint": operator.fingerprint.digest,
        "_probes": operator.fingerprint.probes,
        "evidence": "doubtful" if outdone else "unchecked",
        "_searched": run.progress.searched,
    }
    if request.eigen:
        return EigenResult(w=values, message=" ".join(notes), **common)

    above_rounding, above_residual = solution.resolved(request.norm, request.floor)
    if count := int((~above_rounding).sum()):
        notes.append(f"{_values(count)} below what rounding can resolve, and may be zero.")
    if count := int((above_rounding & ~above_residual).sum()):
        notes.append(f"{_values(count)} below the residual, and so not resolved: lower tol.")
    proven = 0
    if request.which == "LM":
        tol, pool = request.reachable(target.tol), run.progress.spectrum
        proven = certified(request.mpo, solution.values, solution.residuals, tol, pool)
    return SVDResult(
        s=values,
        log_s=to_library_of(solution.values.log(), example),
        U=network(solution.U),
        certified=proven,
        resolved=to_library_of(above_rounding & above_residual, example),
        message=" ".join(notes),
        **common,
    )


def _values(count: int) -> str:
    return "One value is" if count == 1 else f"{count} values are"


def _verdict(
    run: Run, target: Target, residual: float, ending: str, cap_name: str, by_memory: bool
) -> str:
    if residual <= target.tol:
        return f"Converged: the residual {residual:.1e} is within tol={target.tol:g}."
    request, progress = run.request, run.progress
    dtype = la.real_dtype(request.mpo.cores[0]).name
    causes = [] if progress.stalled or residual <= request.floor else [ending]
    if target.tol < request.floor or (progress.stalled and residual < 30 * request.floor):
        reachable = 10.0 ** math.ceil(
            math.log10(request.floor if target.tol < request.floor else residual)
        )
        double = ", or convert the operator to double precision" * (dtype == "float32")
        causes.append(
            f"Rounding in {dtype} does not allow that: raise tol to {reachable:g}{double}."
        )
    # One-site sweeps of a single vector discard nothing: the cap only keeps them from growing.
    bonds = progress.history[-1].bonds if progress.history else ()
    full = max(bonds, default=0) >= target.cap and residual > 30 * request.floor
    capped = progress.capped or full
    if capped and by_memory:
        causes.append(f"Memory limits the bonds to {target.cap}: lower k, or raise tol.")
    elif capped:
        causes.append(f"The bonds reached their cap of {target.cap}: raise {cap_name}, or tol.")
    elif target.cutoff and target.cutoff**0.5 > 0.01 * residual:
        causes.append(f"cutoffs={target.cutoff:g} may discard too much: lower it, or pass None.")
    if not causes:
        causes.append(
            "The sweeps stopped improving. Values may cluster around the k-th, or the operator's "
            "cores may cancel each other: change k, try method='mals', or raise tol."
        )
    return " ".join(
        [f"Not converged: the residual {residual:.1e} exceeds tol={target.tol:g}.", *causes]
    )
