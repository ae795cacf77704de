"""From what a user may give as `p0` to trains that fit the operator."""

from typing import Any

import numpy as np
import quimb.tensor as qtn

from ._core.arrays import linalg as la
from ._core.networks import MPO, BlockTT, to_end
from ._input.cores import Layout
from ._output.block_mps import block_mps, train_of
from ._output.result import Result


def read_guess(p0: Any, mpo: MPO) -> tuple[BlockTT | None, BlockTT]:
    """Guesses for U, if there is one, and V. They may hold any number of vectors."""
    if isinstance(p0, Result):
        pair = getattr(p0, "U", None), p0.V
    else:
        pair = tuple(p0) if isinstance(p0, tuple | list) and len(p0) == 2 else (None, p0)
    U, V = pair
    return (
        None if U is None else fitted(U, "U", mpo.row_dims, mpo),
        fitted(V, "V", mpo.col_dims, mpo),
    )


def fitted(psi: Any, name: str, dims: list[int], mpo: MPO, argument: str = "p0") -> BlockTT:
    if not isinstance(psi, qtn.MatrixProductState):
        raise TypeError(
            "p0 must be an earlier result, a (U, V) pair, a BlockMPS or a MatrixProductState, "
            f"not {type(psi).__name__}."
        )
    example = mpo.cores[0]
    train, _ = train_of(psi)
    if train.dims != dims:
        raise ValueError(
            f"{argument} has the wrong shape: its {name} has site sizes {train.dims}, and the "
            f"operator needs {dims}. Give vectors on the same sites, or none."
        )
    if np.iscomplexobj(train.block) and "complex" not in str(example.dtype):
        train, _ = train_of(block_mps(_real_span(train), Layout.of(psi)))
    return train.map(lambda x: la.like(np.ascontiguousarray(x), example))


def _real_span(train: BlockTT) -> BlockTT:
    """The real and imaginary parts of complex vectors, which serve a real operator as well."""

    def doubled(x: np.ndarray) -> np.ndarray:
        rows = [np.concatenate(parts, -1) for parts in ((x.real, x.imag), (-x.imag, x.real))]
        return np.concatenate(rows, -3)

    arrays = [doubled(x) for x in to_end(train).arrays]
    arrays[0] = arrays[0][..., :1, :, :]
    return BlockTT(arrays[:-1], np.concatenate([arrays[-1][..., :1], arrays[-1][..., 1:]]), [])
