"""The check on whole vectors, for small operators."""

import numpy as np

from ..networks import from_rows, to_matrix, to_rows
from ..search import lanczos
from ..tensors import Scaled, memory
from .inquiry import CONFIRMED, Case, Finding


def whole_vectors(case: Case, steps: int | None = None) -> Finding:
    """With a limit on the Lanczos `steps`, it is only a glance."""
    problem, mpo, k = case.problem, case.problem.mpo, case.request.k
    size = max(mpo.shape)
    if case.inquiry.whole or size > lanczos.LARGEST:
        return None
    if 32 * size * (k + 4 * mpo.typical_bond) > memory.available():
        return None
    ignored = to_matrix(problem.excluded_left).conj() if problem.excluded_left else None
    rank = lanczos.Ranking(mpo, problem.which, problem.spaces()[1].members(), ignored)
    excluded = [to_matrix(rows).conj() for rows in problem.excluded]
    rows = np.concatenate([*excluded, to_rows(case.state.upright[-1])])
    margin = Scaled(np.array([case.margin]), case.state.values.exponent).at(mpo.exponent)[0]
    limit = min(steps or rank.steps, rank.steps)
    better, complete = lanczos.improved(rank, rows, k, margin, limit, case.noise.seed())
    if better is None:
        case.note(whole=steps is None)
        return CONFIRMED if complete else None
    vectors = from_rows(better, problem.spaces()[1], case.settings.truncation)
    return case.pooled(vectors, guards=False)
