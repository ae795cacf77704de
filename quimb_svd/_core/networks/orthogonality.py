"""Making the vectors of an MPS orthogonal to given ones."""

from .. import tensors as tn
from ..tensors import Truncation
from ..tensors import linalg as la
from .compression import compress
from .environments import build_operator
from .isometries import share_isometries
from .mpo import MPO
from .mps import MPS

SURVIVING = 0.01
"""If less than this part of a unit vector is left, the maximum bond had no room for it."""


def as_rows(mps: MPS) -> MPO:
    """Return the upright operator Vᴴ, whose rows are the conjugated vectors of an MPS."""
    tensors = mps.upright.to_dense().tensors
    cores = [x[:, None] if x.ndim == 3 else la.permute(x, 1, 0, 2, 3) for x in tensors]
    return MPO([core.conj() for core in cores])


def orthogonalize(V: MPS, deflation: MPS, rule: Truncation) -> MPS:
    """Project `deflation` out of V, within the maximum bond if that has room. Both blocks are last.

    Only rounding is cut afterwards: any overlap that came back would let a value pass its bound.
    """
    V, shared = share_isometries(V, deflation)
    rounding = Truncation(la.rounding(V.block))
    V = compress(V.with_rows(la.project_out_rows(V.rows, shared.rows)), rounding)
    if V.max_bond <= rule.max_bond:
        return V
    cut = compress(V, rounding._replace(max_bond=rule.max_bond))
    op = build_operator(as_rows(deflation), None, cut)
    columns = op.transpose_matrix()[tn.entries(tn.space_of(cut.block))]
    seen = cut.with_rows(la.dag(columns) * 2.0**op.exponent).orthonormalize(rounding.delta)
    rows = la.project_out_rows(cut.rows, seen.rows) if len(seen.block) else cut.rows
    return cut.with_rows(rows) if float(la.svd(rows)[1][-1]) > SURVIVING else V
