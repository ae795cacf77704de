"""Reasons to warn of values that may have met their tolerance. Each gives its sentence, or none."""

import math
from collections.abc import Iterator
from itertools import accumulate
from operator import mul

from .._core.prepare import DEFAULT_TOL, estimate_norm
from .._core.tensors import Scaled
from .outcome import Outcome


def list_caveats(outcome: Outcome) -> list[str]:
    """Return the sentences of all the reasons that apply."""
    reasons = _warn_of_conversion, _warn_of_rounding, _warn_of_broken_symmetry, _warn_of_ring
    return [sentence for reason in reasons for sentence in reason(outcome)]


def _warn_of_conversion(outcome: Outcome) -> Iterator[str]:
    """Warn of values that a finer conversion of the matrix would show."""
    if outcome.is_lost_in_conversion:
        error = Scaled.of(outcome.conversion_error, outcome.accuracy.exponent).scalar_at(0)
        yield (
            f"The conversion that made the operator may move its values by {error:.1e}, and some "
            "are no larger than that: convert it with a lower tol, or lower k."
        )


def _warn_of_rounding(outcome: Outcome) -> Iterator[str]:
    """Warn of converged eigenvalues with few digits. A zero has none either, but a tiny error."""
    (operator, question, _, _), target, errors = outcome.posed, outcome.now.target, outcome.errors
    applies = outcome.converged and question.is_eigen and not operator.cancelled
    if not applies or target.value_tol is not None:
        return
    tol = min(max(target.tol, DEFAULT_TOL), 1e-3)
    few = errors.mantissas > max(100 * tol, target.tol) * outcome.accuracy.model.sizes
    if (few & (errors.at(0) > tol)).any():
        yield (
            f"The values may be off by {outcome.worst_error:.1e}, since the norm dwarfs them. "
            "Rounding hides them: use a coarser grid, or a smaller constant or penalty."
        )


def _warn_of_broken_symmetry(outcome: Outcome) -> Iterator[str]:
    """Warn if what was dropped of the operator may move an energy.

    Its change does not show that.
    """
    operator, question, _, _ = outcome.posed
    broken = {"Hermiticity": operator.asymmetry / 2}
    if question.sector is not None:
        broken["its charges"] = question.mpo.operator_error
    name, part = max(broken.items(), key=lambda x: x[1])
    if not outcome.caller.measure_change or part <= 100 * question.precision.rounding:
        return
    size, allowed = part * estimate_norm(question.mpo).scalar_at(0), outcome.now.target.value_tol
    if allowed and size > allowed:
        yield (
            f"The operator breaks {name} by about {part:.1e} of its norm, and that asymmetry may "
            f"move the energies by {size:.1e}: compress it with a lower cutoff, pass its terms as "
            "a list, or raise tol."
        )


def _warn_of_ring(outcome: Outcome) -> Iterator[str]:
    """Warn of a ring at the maximum bond.

    One cut of an open state stands for two of a cyclic one.
    """
    (operator, question, _, _), target, caller = outcome.posed, outcome.now.target, outcome.caller
    if not operator.cyclic or caller.by_memory or (outcome.converged and not caller.measure_change):
        return
    has_digits = (outcome.errors.mantissas <= DEFAULT_TOL * outcome.accuracy.model.sizes).all()
    is_harmless = has_digits and (
        target.value_tol is None or outcome.worst_error <= target.value_tol
    )
    if is_harmless or not outcome.is_held_by_max_bond:
        return
    bond, dims = target.max_bond, question.mpo.col_dims
    size = math.prod(dims)
    widest = max(min(left, size // left) for left in accumulate(dims, mul))
    if (enough := min(max(bond, 2) ** 2, question.k * widest)) > bond:
        yield (
            f"On this ring the bonds reached their cap of {bond}, and the values may be off by "
            f"{outcome.worst_error:.1e}. The states here are open, and need up to the square of "
            f"the bond of quimb's cyclic ones: {caller.bond_name}={enough} would do to match those."
        )
