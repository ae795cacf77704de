"""The error for an input that is no operator, which names the call that would convert it."""

import numbers
from collections.abc import Iterator
from typing import Any

import quimb.tensor as qtn
import scipy.sparse


def make_type_error(x: Any, position: int | None) -> TypeError:
    """Return the error for `x`. If it came in a list of terms, `position` is its place there."""
    found = type(x).__name__ + ("" if position is None else f" as term {position} of a list")
    return TypeError(
        "Expected a quimb MatrixProductOperator, a SparseOperatorBuilder, a Circuit or a list of "
        f"them, not {found}. {_suggest_cure(x, position is not None)}."
    )


def _suggest_cure(x: Any, listed: bool) -> str:
    if isinstance(x, qtn.SpinHam1D):
        return "For L sites, pass H.build_mpo(L)"
    if isinstance(x, qtn.LocalHam1D):
        d = round(len(next(iter(x.terms.values()))) ** 0.5)
        return (
            "Pass its terms as a list: [qtn.MatrixProductOperator.from_dense(h, "
            f"dims={d}, sites=ij, L=H.L, cutoff=0) for ij, h in H.terms.items()]"
        )
    if hasattr(x, "apply_gates"):
        return "Apply its gates to a plain qtn.Circuit"
    if isinstance(x, qtn.MatrixProductState):
        return (
            "quimb_svd.operators.diag(psi) makes a diagonal operator of a state, and from_dense(M) "
            "converts a matrix"
        )
    if scipy.sparse.issparse(x):
        return "Pass quimb_svd.operators.from_sparse(M)"
    if listed and getattr(x, "ndim", 0) > 2:
        return "For a list of cores, pass quimb_svd.operators.from_cores(cores)"
    if hasattr(x, "__array__") or (listed and isinstance(x, numbers.Number)):
        return "For a dense matrix, pass quimb_svd.operators.from_dense(M)"
    if isinstance(x, Iterator):
        return "Pass list(terms)"
    return (
        "quimb_svd.operators.from_dense(M) converts a dense matrix, from_sparse(M) a sparse one "
        "and from_cores(cores) a list of cores"
    )
