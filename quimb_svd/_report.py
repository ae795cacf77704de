"""From a run to a result, with the reason why it stopped."""

import math
from typing import Any

import numpy as np

from ._arrays import is_foreign, to_library_of
from ._block_mps import block_mps
from ._core import linalg as la
from ._core.certificate import certified
from ._core.run import Run
from ._core.steering import Goal
from ._core.train import Train
from ._reading import Operator
from ._result import EigenResult, SVDResult


def report(run: Run, goal: Goal, operator: Operator, ending: str, cap_name: str) -> Any:
    """The best result so far. `ending` says why a run that was still improving has stopped."""
    task, answer = run.task, run.answer(goal)
    example = operator.example

    def network(train: Train) -> Any:
        if not is_foreign(train.block):
            train = train.map(lambda x: to_library_of(x, example))
        return block_mps(train, operator.layout)

    def exported(values: np.ndarray) -> Any:
        with np.errstate(over="ignore", under="ignore"):
            return to_library_of(values.astype(la.real_dtype(answer.V.block)), example)

    residual = answer.relative_residual(task.norm)
    values = exported(answer.values.at(0))
    notes = [_verdict(run, goal, residual, ending, cap_name)]
    if outdone := residual <= goal.tol and run.outdone(answer, goal.tol):
        notes.append(
            "These are not the extreme values. The search saw better ones: "
            f"raise {cap_name}, or else search."
        )
    if operator.cancelled:
        notes.append("The operator's terms cancel, to within their rounding: it was taken as zero.")
    if run.progress.state is None:
        notes.append("The search for the extreme values has not finished: call solve().")
    sizes = abs(la.host(values))
    if np.any((answer.values.mantissas != 0) & ((sizes == 0) | np.isinf(sizes))):
        cure = "Rescale the operator" if task.eigen else "Read log_s"
        notes.append(f"Some values lie outside the floating-point range. {cure}.")
    common: dict[str, Any] = {
        "V": network(answer.V),
        "residuals": exported(answer.residuals.at(0)),
        "residual": residual,
        "converged": residual <= goal.tol,
        "history": list(run.progress.history),
        "which": task.which,
        "tol": goal.tol,
        "_fingerprint": operator.fingerprint.digest,
        "_probes": operator.fingerprint.probes,
        "evidence": "doubtful" if outdone else "unchecked",
        "_searched": run.has_searched,
    }
    if task.eigen:
        return EigenResult(w=values, message=" ".join(notes), **common)

    above_rounding, above_residual = answer.resolved(task.norm, task.floor)
    if count := int((~above_rounding).sum()):
        notes.append(f"{_values(count)} below what rounding can resolve, and may be zero.")
    if count := int((above_rounding & ~above_residual).sum()):
        notes.append(f"{_values(count)} below the residual, and so not resolved: lower tol.")
    proven = 0
    if task.which == "LM":
        tol, pool = task.reachable(goal.tol), run.progress.pool
        proven = certified(task.chain, answer.values, answer.residuals, tol, pool)
    return SVDResult(
        s=values,
        log_s=to_library_of(answer.values.log(), example),
        U=network(answer.U),
        certified=proven,
        resolved=to_library_of(above_rounding & above_residual, example),
        message=" ".join(notes),
        **common,
    )


def _values(count: int) -> str:
    return "One value is" if count == 1 else f"{count} values are"


def _verdict(run: Run, goal: Goal, residual: float, ending: str, cap_name: str) -> str:
    if residual <= goal.tol:
        return f"Converged: the residual {residual:.1e} is within tol={goal.tol:g}."
    task, progress = run.task, run.progress
    dtype = la.real_dtype(task.chain.cores[0]).name
    causes = [] if progress.stalled or residual <= task.floor else [ending]
    if goal.tol < task.floor or (progress.stalled and residual < 30 * task.floor):
        reachable = 10.0 ** math.ceil(math.log10(task.floor if goal.tol < task.floor else residual))
        double = ", or convert the operator to double precision" * (dtype == "float32")
        causes.append(
            f"Rounding in {dtype} does not allow that: raise tol to {reachable:g}{double}."
        )
    # One-site sweeps of a single vector discard nothing: the cap only keeps them from growing.
    bonds = progress.history[-1].bonds if progress.history else ()
    full = max(bonds, default=0) >= min(goal.cap, run.affordable) and residual > 30 * task.floor
    capped = progress.capped or full
    if capped and run.affordable < goal.cap:
        causes.append(f"Memory limits the bonds to {run.affordable}: lower k, or raise tol.")
    elif capped:
        causes.append(f"The bonds reached their cap of {goal.cap}: raise {cap_name}, or tol.")
    elif goal.cutoff and goal.cutoff**0.5 > 0.01 * residual:
        causes.append(f"cutoffs={goal.cutoff:g} may discard too much: lower it, or pass None.")
    if not causes:
        causes.append(
            "The sweeps stopped improving. Values may cluster around the k-th, or the operator's "
            "cores may cancel each other: change k, try method='mals', or raise tol."
        )
    return " ".join(
        [f"Not converged: the residual {residual:.1e} exceeds tol={goal.tol:g}.", *causes]
    )
