"""Subspace expansion, which lets a bond grow where the block shift alone cannot."""

import math

import numpy as np

from .. import tensors as tn
from ..networks import EffectiveOperator, absorb
from ..tensors import Noise, Tensor, Truncation
from ..tensors import linalg as la

GAP = 0.1
"""What the other side adds to an excitation, over the mean on this side. Weighing by the sum makes
a half sweep gain up to four times as much."""
OVERSAMPLING = 1.25
"""Each charge draws this multiple of its share of new directions, and the strongest are kept."""


def expanded(
    basis: Tensor,
    op: EffectiveOperator,
    source: Tensor,
    count: int,
    noise: Noise,
    end: str | None = None,
) -> Tensor:
    """Add to a new isometry up to `count` directions that `op` reaches from the vectors `source`.

    As in DMRG3S, only the left half of the operator acts, so terms that the isometries on the right
    cannot see yet still count. A random sketch picks them. For a sum of local terms, they are then
    drawn towards the wanted `end` of its spectrum. For any other, every channel weighs the same.
    """
    l, d, bond = basis.shape
    if (count := min(count, l * d - bond)) <= 0:
        return basis
    if len(source) > 1:
        source = tn.with_rows(source, noise(1, len(source)) @ tn.to_rows(source))
    reached = tn.push(op.left.tensor, op.gates[:1], source)
    if not op.mpo.ends:
        reached = tn.equalized(reached)
    reached = tn.unfold(reached, 2)
    *rows, columns = tn.axes_of(reached)
    kept, heights = tn.group_sizes(tn.axes_of(basis)[2:]), tn.group_sizes(rows)
    shares = {q: 1 + math.ceil(OVERSAMPLING * count * n / bond) for q, n in kept.items()}
    draws = {
        q: min(count, shares.get(q, 1), height - kept.get(q, 0)) for q, height in heights.items()
    }
    sketch = tn.dot(reached, tn.random_columns((columns,), draws, noise))
    if end in ("SA", "LA") and op.mpo.ends:
        weights = la.like(favouring(op.left_energies(), end)[:, :, None], noise.example)
        sketch = tn.weighed(tn.without(sketch, basis), weights)
    return tn.extended(basis, sketch, count)


def holding(basis: Tensor, overlap: EffectiveOperator) -> Tensor:
    """A new isometry, widened to span the vectors of `overlap`."""
    reached = absorb(overlap.left.tensor, overlap.mpo.cores[overlap.sites.start])
    columns = la.permute(reached, 3, 2, 0, 1).reshape(*basis.shape[:2], -1).conj()
    rest = tn.without(tn.sorted_by_charge(columns, tn.axes_of(basis)[:2]), basis)
    if (size := tn.norm(rest)) <= (rounding := 1e3 * la.eps(basis) * la.norm(columns)):
        return basis
    return tn.extended(basis, tn.leading(rest, Truncation(rounding / size)).basis)


def favouring(energies: np.ndarray, end: str | None) -> np.ndarray:
    """The denominators of perturbation theory, roughly, from the energies left of the cut."""
    above = energies - energies.min() if end == "SA" else energies.max() - energies
    typical = float(above.mean()) or 1.0
    return typical / (above + GAP * typical)
