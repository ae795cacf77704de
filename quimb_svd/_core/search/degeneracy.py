"""Choosing vectors of small bond within a level that is highly degenerate.

Any vector of such a level is right, and the starts return entangled mixtures. Sweeps would keep
that entanglement. But they bring none of their own, so they begin again from a product state.
"""

from collections.abc import Sequence

from ..networks import compress
from ..sweep import Report, Settings, State, solve_within, sweep_until
from ..tensors import Truncation
from .interface import Search
from .refinement import MANY_TIES

TIED = 1e-10
"""Values that agree to this relative precision belong to one level."""
HALF_SWEEPS = 3
"""The product state has so many half sweeps in which to reach the values."""


def disentangle(search: Search) -> State | None:
    """Return the k vectors on smaller bonds and with values as good, if their level allows that."""
    problem, old, k = search.problem, search.subspace, search.k
    count = k + MANY_TIES
    if count > problem.room or old.k == k or not _are_tied(old, k):
        return None
    if not _are_tied(solve_within(problem, old.isometries, old.mirrored, count, search.noise), k):
        return None
    isometries = [compress(mps, Truncation(0.0, 1)).left for mps in old.first(k).vectors]
    rule = search.settings.truncation._replace(max_bond=old.max_bond, quick=True)
    settings = Settings(rule, search.settings.solver, loosens_cutoff=True)

    def is_as_good(state: State) -> bool:
        return problem.compare(old.values.first(k), state.values) > -TIED

    def stop_once_as_good(state: State, reports: Sequence[Report]) -> Settings | None:
        return None if is_as_good(state) or len(reports) == HALF_SWEEPS else settings

    product = solve_within(problem, isometries, old.mirrored, k, search.noise)
    new, _ = sweep_until(problem, product, stop_once_as_good, search.noise)
    return new if is_as_good(new) else None


def _are_tied(state: State, k: int) -> bool:
    """Return whether all further values equal the k-th."""
    values = state.values.mantissas[k - 1 :]
    return bool(abs(values - values[0]).max() < TIED * abs(values[0]))
