"""Subspace expansion, which lets a bond grow where the block shift alone cannot."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, Noise, Truncation, blockwise_orthonormal, leading, leading_by_block
from ..arrays import linalg as la
from ..networks import Projected, absorb, push

GAP = 0.1
"""What the other side adds to an excitation, over the mean on this side. Weighing by the sum makes
a half sweep gain up to four times as much."""


def enriched(
    basis: Array, op: Projected, source: Array, count: int, noise: Noise, end: str | None = None
) -> Array:
    """Add to a new frame up to `count` directions that `op` reaches from the rows of `source`.

    As in DMRG3S, only the left half of the operator acts, so terms that the frames on the right
    cannot see yet still count, and every channel weighs the same. A random sketch picks them.
    For a sum of local terms, they are then drawn towards the wanted `end` of its spectrum.
    """
    rows, bond = basis.shape
    count = min(count, rows - bond)
    if count <= 0:
        return basis
    mixed = noise(1, len(source)) @ source if len(source) > 1 else source
    reached = push(op.left.array, op.gates[:1], mixed)
    channels = op.gates[0].shape[1]
    reached = reached.reshape(rows, channels, -1)
    sizes = la.squares(reached).sum((0, 2))
    weights = (sizes + (sizes < la.eps(basis) ** 4)) ** -0.5
    sketch = noise(channels, reached.shape[2], count) * weights[:, None, None]
    sketch = reached.reshape(rows, -1) @ sketch.reshape(-1, count)
    if end in ("SA", "LA") and op.mpo.ends:
        weights = favouring(la.host(op.reduced_left().diagonal().real), end)
        sketch = (sketch - basis @ (la.dag(basis) @ sketch)) * la.like(weights[:, None], sketch)
    return extended(basis, sketch)


def holding(basis: Array, overlap: Projected, groups: Iterable[np.ndarray] | None = None) -> Array:
    """A new frame, widened to span the vectors of `overlap`. Its rows may lie in `groups`."""
    reached = absorb(overlap.left.array, overlap.mpo.cores[overlap.sites.start])
    columns = la.permute(reached, 3, 2, 0, 1).reshape(len(basis), -1).conj()
    rest = columns - basis @ (la.dag(basis) @ columns)
    if (size := la.norm(rest)) <= (rounding := 1e3 * la.eps(basis) * la.norm(columns)):
        return basis
    rule = Truncation(rounding / size)
    new = (leading(rest, rule) if groups is None else leading_by_block(rest, groups, rule)).basis
    new = new - basis @ (la.dag(basis) @ new)  # a weak direction keeps some of the basis
    new = la.orthonormal(new) if groups is None else blockwise_orthonormal(new)
    return la.concat([basis, new], 1)


def favouring(energies: np.ndarray, end: str | None) -> np.ndarray:
    """The denominators of perturbation theory, roughly, from the energies left of the cut."""
    above = energies - energies.min() if end == "SA" else energies.max() - energies
    typical = float(above.mean()) or 1.0
    return typical / (above + GAP * typical)


def extended(basis: Array, columns: Array) -> Array:
    """An orthonormal `basis`, followed by what the columns add to it beyond rounding."""
    dual, size = la.dag(basis), la.norm(columns)
    new = la.orthonormal(columns := columns - basis @ (dual @ columns))
    strengths = la.host(abs((new.conj() * columns).sum(0)))
    new = new[:, : int(np.cumprod(strengths > 1e3 * la.eps(basis) * size).sum())]
    if new.shape[1]:  # a weak direction keeps some of the basis, in proportion
        new = la.orthonormal(new - basis @ (dual @ new))
    return la.concat([basis, new], 1)
