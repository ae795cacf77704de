"""Subspace expansion, which lets a bond grow where the block shift alone cannot."""

from ..arrays import Array, Noise
from ..arrays import linalg as la
from ..networks import Projected, push

LEAST_SHARE = 1e-4
"""The weight of a channel that the right side cannot see yet. More finds new terms sooner."""


def enriched(basis: Array, op: Projected, source: Array, count: int, noise: Noise) -> Array:
    """Add to a new frame up to `count` directions that `op` reaches from the rows of `source`.

    As in DMRG3S, only the left half of the operator acts, so terms that the frames on the right
    cannot see yet still count. A random sketch picks the directions.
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
    if len(op.gates) == 1:
        # Weigh a channel by what the right side makes of it, but never starve it.
        shares = sizes * la.squares(op.right.array).sum((0, 2))
        shares = shares / (float(shares.max()) or 1.0) + LEAST_SHARE
    else:
        shares = 1.0
    weights = (shares / (sizes + (sizes < la.eps(basis) ** 4))) ** 0.5
    sketch = noise(channels, reached.shape[2], count) * weights[:, None, None]
    sketch = reached.reshape(rows, -1) @ sketch.reshape(-1, count)
    new = la.orthonormal(la.concat([basis, sketch], 1))[:, bond:]
    strengths = la.host(abs((new.conj() * sketch).sum(0)))
    count = int((strengths > 100 * la.eps(basis)).sum())
    return la.concat([basis, new[:, :count]], 1)
