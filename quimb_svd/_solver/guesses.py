"""From what a user may give as `p0` to MPSs that fit the operator."""

from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPO, MPS, shift_to_end
from .._input.checks import check_length
from .._input.cores import Layout
from .._output.block_mps import make_block_mps, to_canonical_mps
from .._output.result import Result


def read_guess(p0: Any, mpo: MPO) -> tuple[MPS | None, MPS]:
    """Return guesses for U, if there is one, and for V. They may hold any number of vectors."""
    if isinstance(p0, Result):
        pair = getattr(p0, "U", None), p0.V
    else:
        pair = tuple(p0) if isinstance(p0, tuple | list) and len(p0) == 2 else (None, p0)
    U, V = pair
    return (
        None if U is None else fit_to_operator(U, "U", mpo.row_dims, mpo),
        fit_to_operator(V, "V", mpo.col_dims, mpo),
    )


def fit_to_operator(psi: Any, name: str, dims: list[int], mpo: MPO, argument: str = "p0") -> MPS:
    """Check that a user's state has these `dims`, and return it in the operator's dtype."""
    if not isinstance(psi, qtn.MatrixProductState):
        raise TypeError(
            "p0 must be an earlier result, a (U, V) pair, a BlockMPS or a MatrixProductState, "
            f"not {type(psi).__name__}."
        )
    check_length(psi.L, argument)
    example = mpo.cores[0]
    mps, _ = to_canonical_mps(psi)
    if mps.dims != dims:
        raise ValueError(
            f"{argument} has the wrong shape: its {name} has site sizes {mps.dims}, and the "
            f"operator needs {dims}. Give vectors on the same sites, or none."
        )
    if np.iscomplexobj(mps.block) and "complex" not in str(example.dtype):
        mps, _ = to_canonical_mps(make_block_mps(_span_real_parts(mps), Layout.of(psi)))
    return mps.like(example)


def _span_real_parts(mps: MPS) -> MPS:
    """Split complex vectors into real and imaginary parts, which serve a real operator."""

    def doubled(x: np.ndarray) -> np.ndarray:
        rows = [np.concatenate(parts, -1) for parts in ((x.real, x.imag), (-x.imag, x.real))]
        return np.concatenate(rows, -3)

    arrays = [doubled(x) for x in shift_to_end(mps).tensors]
    arrays[0] = arrays[0][..., :1, :, :]
    return MPS(arrays[:-1], np.concatenate([arrays[-1][..., :1], arrays[-1][..., 1:]]), [])
