"""Subspace expansion, which lets a bond grow where the block shift alone cannot."""

import itertools
import math

import numpy as np

from .. import tensors as tn
from ..networks import EffectiveOperator, absorb, reaching_gates
from ..tensors import Array, Charge, Cut, Matrices, Noise, Tensor, Truncation
from ..tensors import linalg as la

GAP = 0.1
"""What the other side adds to an excitation, over the mean on this side. Weighing by the sum makes
a half sweep gain up to four times as much."""
OVERSAMPLING = 1.25
"""Each charge draws this multiple of its share of new directions, and the strongest are kept."""


def expanded(
    cut: Cut,
    op: EffectiveOperator,
    source: Tensor,
    count: int,
    noise: Noise,
    end: str | None = None,
) -> Cut:
    """Add to a new isometry up to `count` directions that `op` reaches from the vectors `source`.

    As in DMRG3S, only the left half of the operator acts, so terms that the isometries on the right
    cannot see yet still count. A random sketch picks them. For a sum of local terms, they are then
    drawn towards the wanted `end` of its spectrum. For any other, every channel weighs the same.
    """
    bond = cut.bond
    if (count := min(count, math.prod(map(int, cut.axes)) - bond)) <= 0:
        return cut
    if len(source) > 1:
        source = tn.with_rows(source, noise(1, len(source)) @ tn.to_rows(source))
    if op.mpo.ends and op.same:
        reached = tn.push(op.left.tensor, [reaching_gates(op.mpo)[op.sites.start]], source)
    else:
        reached = tn.equalized(tn.push(op.left.tensor, op.gates[:1], source))
    reached = tn.matrices(tn.unfold(reached, 2), 2)
    weights = _favoured(op.left_half, end) if end in ("SA", "LA") and op.mpo.ends else {}
    probes = {}
    for q, columns in reached.items():
        (rows, width), kept = columns.shape, cut.blocks.get(q, columns[:, :0]).shape[1]
        if draws := min(count, rows - kept, 1 + math.ceil(OVERSAMPLING * count * kept / bond)):
            probes[q] = noise(rows if weights else width, draws)

    def sketch(q: Charge) -> tuple[Array, float]:
        columns, basis = reached[q], cut.blocks.get(q, reached[q][:, :0])
        if not weights:
            return _without(drawn := columns @ probes[q], basis), la.norm(drawn)
        # One step of the power method makes a half sweep gain several times as much.
        drawn = columns @ (la.dag(columns) @ _without(probes[q] * weights[q], basis))
        return _without(_without(drawn, basis) * weights[q], basis), la.norm(drawn)

    found = tn.each_block(sketch, {q: len(reached[q]) ** 2 for q in probes})
    rounding = 1e3 * la.eps(source) * math.hypot(*(size for _, size in found.values()))
    return _extended(cut, {q: columns for q, (columns, _) in found.items()}, rounding, count)


def holding(cut: Cut, overlap: EffectiveOperator) -> Cut:
    """A new isometry, widened to span the vectors of `overlap`."""
    reached = absorb(overlap.left.tensor, overlap.mpo.cores[overlap.sites.start])
    columns = la.permute(reached, 3, 2, 0, 1).reshape(*map(int, cut.axes), -1).conj()
    blocks = tn.matrices(tn.sorted_by_charge(columns, cut.axes), 2)
    blocks = {q: _without(x, cut.blocks.get(q, x[:, :0])) for q, x in blocks.items()}
    rest = tn.from_columns(cut.axes, blocks, columns)
    if (size := tn.norm(rest)) <= (rounding := 1e3 * la.eps(columns) * la.norm(columns)):
        return cut
    news = tn.leading(rest, Truncation(rounding / size)).blocks
    return _extended(
        cut, {q: _without(x, cut.blocks.get(q, x[:, :0])) for q, x in news.items()}, 0.1
    )


def diagonalizing(cut: Cut, op: EffectiveOperator) -> Cut:
    """The isometry turned so that the terms on its left are diagonal, for the preconditioner."""
    half = op.left_half

    def turned(q: Charge) -> Array:
        basis = cut.blocks[q]
        return basis @ la.eigh(la.dag(basis) @ half[q] @ basis)[1] if basis.shape[1] > 1 else basis

    return cut._replace(
        blocks=tn.each_block(turned, {q: len(x) ** 2 for q, x in cut.blocks.items()})
    )


def _favoured(half: Matrices, end: str | None) -> Matrices:
    """The denominators of perturbation theory, roughly, from the energies left of the cut."""
    diagonals = [x.diagonal() for x in half.values()]
    energies = la.host(la.concat(diagonals)).real
    above = energies - energies.min() if end == "SA" else energies.max() - energies
    typical = float(above.mean()) or 1.0
    weights = la.like(typical / (above + GAP * typical), diagonals[0])[:, None]
    ends = itertools.accumulate(map(len, diagonals))
    return {q: weights[stop - len(x) : stop] for (q, x), stop in zip(half.items(), ends)}


def _without(columns: Array, basis: Array) -> Array:
    return columns - basis @ (la.dag(basis) @ columns)


def _extended(cut: Cut, columns: Matrices, rounding: float, most: int = 2**62) -> Cut:
    """With the `most` strongest directions of columns that are orthogonal to it."""
    if not columns:
        return cut
    news, lengths = zip(*map(la.gram_schmidt, columns.values()))
    owners, pooled = tn.ranked([np.minimum.accumulate(la.host(x)) for x in lengths])
    counts, blocks = (
        tn.shares(owners, min(most, int((pooled > rounding).sum()))),
        dict(cut.blocks),
    )
    for q, new, count in zip(columns, news, counts):
        if count:
            new, basis = new[:, :count], cut.blocks.get(q, new[:, :0])
            overlaps = la.dag(basis) @ new  # a weak direction keeps some of the basis
            new = new - basis @ overlaps
            if la.norm(overlaps) ** 2 > 0.01 * la.eps(new):
                new = la.orthonormal(new)
            blocks[q] = la.concat([basis, new], 1)
    return cut._replace(blocks=blocks)
