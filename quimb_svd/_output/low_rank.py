"""A result as an operator."""

from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.tensors import linalg as la
from .._core.tensors import memory


def low_rank(result: Any, inverse: bool) -> qtn.MatrixProductOperator:
    """U diag(s) Vᴴ, or V diag(1 / s) Uᴴ."""
    if not isinstance(inverse, bool | np.bool_):
        raise TypeError(f"inverse must be True or False, not {inverse!r}.")
    if inverse and len(unresolved := np.flatnonzero(~la.host(result.resolved))):
        raise ValueError(
            f"Value {unresolved[0]} is not resolved, and may be zero: its inverse would be noise. "
            "Solve again with a lower tol, or a k that leaves it out."
        )
    V, U = result.V, getattr(result, "U", result.V)
    with np.errstate(divide="ignore"):
        values = la.host(result.w) if result.kind == "eigen" else np.ones(V.k)
        logs = np.log(abs(values)) if result.kind == "eigen" else la.host(result.log_s)
    U, V, logs = (V, U, -logs) if inverse else (U, V, logs)
    # An exponent is for values beyond floating point only: several of quimb's methods ignore it.
    limit = 0.4 * np.log(np.finfo(la.real_dtype(V.arrays[0])).max)
    exponent = logs.max() if limit < abs(logs.max()) < np.inf else 0.0
    _check_memory(U, V)

    upper, lower = result._index_names
    rows = U.reindex({U.site_ind(n): upper.format(n) for n in U.gen_sites_present()})
    cols = V.move_block(U.block_site) if V.block_site != U.block_site else V
    cols = cols.conj().reindex(
        {V.site_ind(n): lower.format(n) for n in V.gen_sites_present()} | {V.block_ind: U.block_ind}
    )
    block = rows[U.site_tag(U.block_site)]
    block.multiply_index_diagonal_(
        U.block_ind, la.like(np.sign(values) * np.exp(logs - exponent), block.data)
    )
    tn = qtn.TensorNetwork([*rows, *cols.mangle_inner_()])
    for site in U.gen_sites_present():
        tn.contract_tags_(U.site_tag(site), preserve_tensor=True)
    tn.exponent = float(exponent / np.log(10) + U.exponent + V.exponent)
    names = {"upper_ind_id": upper, "lower_ind_id": lower, "site_tag_id": U.site_tag_id}
    A = tn.fuse_multibonds_().view_as_(qtn.MatrixProductOperator, cyclic=False, L=U.L, **names)
    if len(A.tensors) == A.L > 1:
        A.permute_arrays("lrud")
    return A


def _check_memory(U: Any, V: Any) -> None:
    pairs = zip(*([x[x.site_tag(n)].size for n in x.gen_sites_present()] for x in (U, V)))
    size = 2 * 16 * sum(u * v for u, v in pairs)
    if size > (free := memory.available()):
        raise MemoryError(
            f"This MPO would have a bond of up to {U.max_bond() * V.max_bond()}, and need about "
            f"{size / 2**30:.3g} GiB of the {free / 2**30:.3g} free. Solve with a lower max_bond."
        )
