"""From what a user may give as `p0` or `orthogonal_to` to trains that fit the operator."""

from dataclasses import replace
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ._core.arrays import Truncation, in_common_units
from ._core.arrays import linalg as la
from ._core.networks import MPO, BlockTT, compressed, in_sector, joined, to_end
from ._core.runs import Request, applied, singular_on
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
        None if U is None else _fitted(U, "U", mpo.row_dims, mpo),
        _fitted(V, "V", mpo.col_dims, mpo),
    )


def _fitted(psi: Any, name: str, dims: list[int], mpo: MPO, argument: str = "p0") -> BlockTT:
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


def with_excluded(request: Request, given: Any) -> Request:
    """With orthonormal bases for what the solved vectors and their partners must avoid."""
    states = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(x, qtn.MatrixProductState) for x in states):
        raise TypeError(
            "orthogonal_to must be a BlockMPS, a MatrixProductState or a list of them. From a "
            "result, pass result.V."
        )
    mpo = request.mpo
    trains = [_fitted(x, "V", mpo.col_dims, mpo, "orthogonal_to") for x in states]
    if not trains:
        return request
    mirror = len(trains[0].right) > len(trains[0].left)
    trains, mpo = joined(*(to_end(x.facing(mirror)) for x in trains)), mpo.facing(mirror)
    V = trains[0].with_rows(la.unit_rows(la.concat([x.rows for x in trains])))
    least, rule = 100 * request.floor, Truncation(request.floor, blocks=bool(mpo.charges))
    if mpo.charges and request.sector is not None:
        V = in_sector(V, mpo.charges.symmetry, request.sector)
        least = least**0.5  # what truncation has leaked from other sectors does not count
    if not len((V := V.orthonormalized(least)).block):
        return request
    V = compressed(V, rule)
    upright = V.facing(mirror)
    if not request.transposed:
        nearest = request.sigma is not None
        return replace(request, excluded=upright, excluded_left=upright if nearest else None)

    # U is solved for, and V = Aᴴ U / s is orthogonal where U is to A·V.
    assert request.norm
    sizes, V = singular_on(mpo, V)
    values, norm = in_common_units(sizes, request.norm)
    if not (rank := int((values > 100 * request.floor * norm).sum())):
        return replace(request, excluded_left=upright)
    U = applied(mpo, V.first(rank), rule)
    U = compressed(U.with_rows(la.unit_rows(U.rows)).orthonormalized(request.floor), rule)
    return replace(request, excluded=U.facing(mirror), excluded_left=upright)
