"""Exact rescaling of an operator's channels."""

import numpy as np

from ..arrays import linalg as la


def balanced(cores: list[np.ndarray]) -> tuple[list[np.ndarray], int]:
    """Drop dead channels and scale the others by powers of two, which changes no digit.

    Afterwards each channel's operator on the sites to its right has a spectral norm of about
    one, so that no gauge, however wild, makes an environment overflow.
    """
    sizes = [_log_block_norms(core) for core in cores]
    reached = [np.ones(1, bool)]
    for size in sizes:
        reached.append(np.isfinite(size[reached[-1]]).any(0))
    if not reached[-1].any():
        return [np.zeros((1, *core.shape[1:3], 1), core.dtype) for core in cores], 0

    scaled = []
    weights, kept = np.zeros(1), np.ones(1, bool)
    for core, size, from_left in zip(cores[::-1], sizes[::-1], reached[-2::-1]):
        totals = np.logaddexp2.reduce(2 * (size[:, kept] + weights), axis=1) / 2
        live = from_left & np.isfinite(totals)
        shifts = np.rint(weights)[None, :] - np.rint(totals[live])[:, None]
        scaled.append(_ldexp(core[live][..., kept], shifts.astype(np.intc)[:, None, None, :]))
        weights, kept = totals[live], live
    return scaled[::-1], int(np.rint(weights[0]))


def _log_block_norms(core: np.ndarray) -> np.ndarray:
    """log2 of each block's spectral norm: exact if its nonzero singular values are equal."""
    if core.shape[1] > core.shape[2]:
        core = core.swapaxes(1, 2)
    blocks = np.ascontiguousarray(core.transpose(1, 2, 0, 3))
    exponents = np.frexp(abs(blocks).max((0, 1)))[1]
    unit = _ldexp(blocks, -exponents)
    second = la.squares(unit).sum((0, 1))
    fourth = la.squares(np.einsum("ijab,kjab->ikab", unit, unit.conj())).sum((0, 1))
    with np.errstate(divide="ignore"):
        return np.log2(fourth / (second + (second == 0))) / 2 + exponents


def _ldexp(x: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    with np.errstate(under="ignore"):
        if np.iscomplexobj(x):
            return np.ldexp(x.real, exponents) + 1j * np.ldexp(x.imag, exponents)
        return np.ldexp(x, exponents)
