"""The product A·V on a small bond, without ever forming it at the product of the two bonds.

::

     U   >──>──□──◁──◁        A first pass from the block keeps a few rows ◁ beyond each cut. That
         │  │  │  │  │        is the zip-up of Stoudenmire and White ("Minimally entangled typical
     A   W──W──W──W──W        thermal state algorithms"), which cannot know the weights of the near
         │  │  │  │  │        side. The second pass does know them, and picks the isometries >
     V   >──>──>──>──■        against those rows.
"""

from .. import tensors as tn
from ..tensors import Noise, Truncation
from .effective import EffectiveOperator, Env
from .environments import make_edges
from .isometries import list_smallest_bonds
from .mpo import MPO
from .mps import MPS, Isometries

SPARE_ROWS = 1.4, 32
"""For a V of bond χ, the first pass begins with room for 1.4χ + 32 rows."""
FINER_CUTOFF = 0.1
"""Its cutoff is this part of the final one, and is finer again if the terms cancel."""
CROWDED = 0.85
"""If the product needs more than this part of the rows, it is formed again with twice as many."""


def multiply(mpo: MPO, V: MPS, rule: Truncation, noise: Noise) -> MPS:
    """Return A·V up to a factor, truncated by `rule`. V's block is last."""
    early = FINER_CUTOFF * rule.delta / mpo.cancellation
    mpo, rows = mpo.orient(V.mirrored), int(SPARE_ROWS[0] * V.max_bond) + SPARE_ROWS[1]
    while True:
        far_sides = _zip_from_block(mpo, V, Truncation(early, rows), noise)
        product = _project_from_start(mpo, V, far_sides, rule._replace(quick=True))
        widths = (len(env.tensor) for env in far_sides)
        if not any(n >= rows and CROWDED * rows < bond for n, bond in zip(widths, product.bonds)):
            return product
        rows *= 2


def _zip_from_block(mpo: MPO, V: MPS, rule: Truncation, noise: Noise) -> list[Env]:
    """Return the right environment of each site, whose rows hold A·V on that side of the cut."""
    env = make_edges(mpo, [V.block])[1]
    envs, block = [env], tn.mirror(V.block)
    if V.left:
        parts = tn.split_vectors(tn.contract_left(env.tensor, mpo.mirror.site_tensors[:1], block))
        envs.append(env.rescale(tn.from_row_blocks(tn.stack_rows(parts, 2), parts[0])))
    for n, ket in enumerate(V.left[:0:-1], 1):
        applied = envs[-1].extend_ket(mpo.mirror, n, tn.mirror(ket))
        # A channel that is light here may be heavy on the near side.
        columns = tn.unfold(tn.equalize_channels(applied[None]), 2)
        basis = tn.sketch_leading_basis(columns, rule, noise).basis
        envs.append(envs[-1].rescale(tn.project(basis, applied)))
    return envs[::-1]


def _project_from_start(mpo: MPO, V: MPS, far_sides: list[Env], rule: Truncation) -> MPS:
    """Keep the leading directions of A·V on each cut in turn."""
    env, left = make_edges(mpo, [V.block])[0], Isometries()
    min_bonds = list_smallest_bonds(mpo.row_dims, len(V.block))
    for n, (ket, far, min_bond) in enumerate(zip(V.left, far_sides, min_bonds)):
        applied = env.extend_ket(mpo, n, ket)
        weighed = tn.contract_right(applied[None], tn.prepare_right(far.tensor))
        left.append(tn.find_leading_basis(tn.unfold(weighed, 2), rule, min_bond).basis)
        env = env.rescale(tn.project(left[-1], applied))
    block = EffectiveOperator(mpo, slice(len(left), None), env, far_sides[-1]).apply(V.block)
    return V._replace(left=left, block=block)
