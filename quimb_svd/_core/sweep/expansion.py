"""Subspace expansion, which lets a bond grow where the block shift alone cannot.

The idea is that of AMEn (Dolgov and Savostyanov, "Alternating minimal energy methods for linear
systems in higher dimensions") and of DMRG3S (Hubig, McCulloch, Schollwöck and Wolf, "Strictly
single-site DMRG algorithm with subspace expansion").
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .. import tensors as tn
from ..krylov import Objective
from ..networks import EffectiveOperator, absorb
from ..prepare import find_expansion_tensors
from ..tensors import Array, Charge, Cut, Matrices, Noise, Tensor, Truncation
from ..tensors import linalg as la

GAP = 0.1
"""The far side of a cut is taken to add this part of the mean excitation energy on the near side.
Weighing by their sum makes a half sweep on a chain gain three times as much."""
ROUNDING = 1e3
"""In units of ε times the norm of all that is reached, a weaker direction is mere rounding."""


class Growth(NamedTuple):
    """How many directions to add to a bond."""

    least: int
    most: int
    delta: float = 0.0
    """Between those two counts, it adds directions until only this part of the norm is left out."""


def expand(
    cut: Cut,
    op: EffectiveOperator,
    vectors: Tensor,
    growth: Growth,
    noise: Noise,
    end: Objective | None = None,
) -> Cut:
    """Add to a new isometry the heaviest directions that `op` reaches from the block `vectors`.

    As in DMRG3S, only the left half of the operator acts, so terms that the isometries on the right
    cannot see yet still count. For a sum of local terms, the directions are weighed towards the
    wanted `end` of its spectrum. For any other, every channel weighs the same.
    """
    if growth.most <= 0 or cut.bond >= math.prod(map(int, cut.axes)):
        return cut
    if len(vectors) > 1:
        vectors = tn.with_rows(vectors, noise(1, len(vectors)) @ tn.to_rows(vectors))
    if op.mpo.is_local_sum and op.same_sides:
        reached = tn.contract_left(
            op.left.tensor, [find_expansion_tensors(op.mpo)[op.sites.start]], vectors
        )
    else:
        reached = tn.equalize_channels(
            tn.contract_left(op.left.tensor, op.site_tensors[:1], vectors)
        )
    blocks = tn.to_matrices(tn.unfold(reached, 2), 2)
    rounding = ROUNDING * la.eps(vectors) * tn.norm(reached)
    weights = _weigh_by_energy(op.left_half, end) if end and op.mpo.is_local_sum else {}
    bases = {q: cut.blocks.get(q, x[:, :0]) for q, x in blocks.items()}
    rooms = {q: room for q, x in bases.items() if (room := len(x) - x.shape[1])}

    def find_directions(q: Charge) -> Array:
        rest = la.project_out(blocks[q], bases[q])
        columns = la.find_heavy_columns(rest * weights[q] if weights else rest, rounding)
        return columns[:, : rooms[q]]

    if not (found := tn.map_blocks(find_directions, {q: len(bases[q]) ** 2 for q in rooms})):
        return cut
    owners, sizes = tn.rank_columns([la.row_norms(x.T) for x in found.values()])
    tails = np.hypot.accumulate(sizes[::-1])
    wanted = max(growth.least, int(np.count_nonzero(tails > growth.delta * tails[-1:])))
    counts = tn.count_per_block(
        owners, min(wanted, growth.most, int(np.count_nonzero(sizes > rounding)))
    )
    directions = {q: x[:, :n] for (q, x), n in zip(found.items(), counts) if n}
    # Without energies to rank by, noise crowds out a rare charge, which no local solve can add.
    if not weights and sum(counts) < growth.most:
        absent = {q: x[:, :1] for q, x in found.items() if q not in cut.blocks}
        directions = {q: x for q, x in absent.items() if la.norm(x) > rounding} | directions
    return _extend(cut, _project_out(directions, cut) if weights else directions)


def widen_to_span(cut: Cut, overlap: EffectiveOperator) -> Cut:
    """Widen a new isometry until it spans the vectors that are the rows of `overlap`."""
    reached = absorb(overlap.left.tensor, overlap.mpo.cores[overlap.sites.start])
    columns = la.permute(reached, 3, 2, 0, 1).reshape(*map(int, cut.axes), -1).conj()
    blocks = _project_out(tn.to_matrices(tn.sort_by_charge(columns, cut.axes), 2), cut)
    rest = tn.from_columns(cut.axes, blocks, columns)
    if (size := tn.norm(rest)) <= (rounding := ROUNDING * la.eps(columns) * la.norm(columns)):
        return cut
    return _extend(
        cut, _project_out(tn.find_leading_basis(rest, Truncation(rounding / size)).blocks, cut)
    )


def diagonalize_left(cut: Cut, op: EffectiveOperator) -> Cut:
    """Rotate a new isometry so that the terms on its left are diagonal, for the preconditioner."""
    half = op.left_half

    def rotate(q: Charge) -> Array:
        basis = cut.blocks[q]
        return basis @ la.eigh(la.dag(basis) @ half[q] @ basis)[1] if basis.shape[1] > 1 else basis

    return cut._replace(
        blocks=tn.map_blocks(rotate, {q: len(x) ** 2 for q, x in cut.blocks.items()})
    )


def _weigh_by_energy(half: Matrices, end: Objective) -> Matrices:
    """Weigh states by their energies left of the cut, as perturbation theory would."""
    diagonals = [x.diagonal() for x in half.values()]
    energies = la.to_host(la.concat(diagonals)).real
    above = energies - energies.min() if end.sign < 0 else energies.max() - energies
    typical = float(above.sum()) / len(above) or 1.0
    weights = la.like((GAP + above / typical) ** -0.5, diagonals[0])[:, None]
    ends = itertools.accumulate(map(len, diagonals))
    return {q: weights[stop - len(x) : stop] for (q, x), stop in zip(half.items(), ends)}


def _project_out(blocks: Matrices, cut: Cut) -> Matrices:
    """Remove from the columns of each charge their parts within the isometry."""
    return {
        q: la.project_out(x, cut.blocks[q]) if q in cut.blocks else x for q, x in blocks.items()
    }


def _extend(cut: Cut, directions: Matrices) -> Cut:
    """Append further columns to an isometry. They must be about orthogonal to it already."""
    blocks = dict(cut.blocks)
    for q, new in directions.items():
        basis, new = cut.blocks.get(q, new[:, :0]), la.orthonormalize(new)
        overlaps = la.dag(basis) @ new  # A weak direction keeps some of the basis.
        new = new - basis @ overlaps
        if la.norm(overlaps) ** 2 > 0.01 * la.eps(new):
            new = la.orthonormalize(new)
        blocks[q] = la.concat([basis, new], 1)
    return cut._replace(blocks=blocks)
