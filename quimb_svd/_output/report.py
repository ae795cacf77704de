"""From the outcome of a run to the result that the user gets."""

from typing import Any

import numpy as np

from .._core.networks import MPS
from .._core.prepare import DEFAULT_TOL, ROUNDING_MARGIN
from .._core.run import Request, count_proven
from .._core.tensors import Scaled
from .._core.tensors import linalg as la
from .._input import padding
from .._input.arrays import is_foreign, to_library_of
from .block_mps import make_block_mps
from .caveats import list_caveats
from .conserved import Conserved
from .messages import write_message
from .outcome import Outcome
from .result import EigenResult, SVDResult


def report(outcome: Outcome) -> Any:
    """Return the result, with its arrays in the library of the user's operator."""
    operator, question, _, fields = outcome.posed
    solution, accuracy, example = outcome.solution, outcome.accuracy, operator.example
    _check_padding(outcome)

    def export_vectors(mps: MPS) -> Any:
        if is_foreign(example) and not is_foreign(mps.block):
            mps = mps.to_dense().map(lambda x: to_library_of(x, example))
        return make_block_mps(mps.upright, operator.layout)

    def export(numbers: Scaled) -> Any:
        with np.errstate(over="ignore", under="ignore"):
            return to_library_of(numbers.at(0).astype(la.real_dtype(solution.V.block)), example)

    sigma, errors, caveats = question.sigma, outcome.errors, list_caveats(outcome)
    values = export(solution.values if sigma is None else accuracy.to_scaled(accuracy.reported))
    if outcome.conversion_error:
        errors = accuracy.to_scaled(accuracy.from_scaled(errors) + outcome.conversion_error)
    common: dict[str, Any] = {
        "V": export_vectors(solution.V),
        "residuals": export(outcome.residuals),
        "residual": outcome.residual,
        "converged": outcome.converged,
        "evidence": outcome.evidence.level,
        "value_errors": export(errors),
        "resolved": to_library_of(outcome.resolved, example),
        "message": write_message(outcome, caveats, la.to_host(values)),
        "history": list(outcome.now.records),
        "which": question.which if sigma is None else "nearest",
        "tol": outcome.now.target.tol,
        "_blurred": bool(caveats),
        "_fingerprint": operator.fingerprint.digest,
        "_probes": operator.fingerprint.probes,
        "_searched": outcome.now.search.has_run,
        "_conserved": _list_conserved(outcome.request),
        **fields,
    }
    if question.is_eigen:
        return EigenResult(w=values, sigma=sigma, **common)
    log_s, U = to_library_of(solution.values.log(), example), export_vectors(solution.U)
    return SVDResult(s=values, log_s=log_s, U=U, certified=_count_certified(outcome), **common)


def _count_certified(outcome: Outcome) -> int:
    """Count the proven values, but none that the conversion of the operator may have hidden."""
    if not outcome.converged:
        return 0
    count = count_proven(outcome.request, outcome.now, outcome.solution)
    if error := outcome.conversion_error:
        return min(count, int((abs(outcome.accuracy.reported) > error).sum()))
    return count


def _check_padding(outcome: Outcome) -> None:
    """Raise if a value belongs to the padding of the operator, and not to the user's matrix."""
    if (value := outcome.posed.operator.padding_value) is not None:
        accuracy = outcome.accuracy
        apart = abs(accuracy.reported - accuracy.from_scaled(Scaled.of(value)))
        errors = np.minimum(accuracy.from_scaled(outcome.errors), DEFAULT_TOL * accuracy.scale)
        if (apart <= errors + ROUNDING_MARGIN * accuracy.rounding).any():
            raise padding.make_refusal(value)


def _list_conserved(request: Request) -> Conserved | list:
    """Return one list for all results of a run, since a checkpoint reads it each half sweep."""
    if request.charge_tolerance is None:
        return []
    if "conserved" not in request.mpo.cache:
        request.mpo.cache["conserved"] = Conserved(request.mpo, request.charge_tolerance)
    return request.mpo.cache["conserved"]
