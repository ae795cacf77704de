"""Environments that work block by block.

Frames and blocks stay dense arrays with exact zeros, so that all else treats them as usual. Here
each product runs over the nonzero blocks alone, and a local solver sees only the entries of one
sector. An environment is first enlarged by the site, as in White's DMRG.
"""

import collections
import itertools
from typing import NamedTuple

import numpy as np

from ..arrays import Array, normalized
from ..arrays import linalg as la
from .charges import Symmetry
from .mpo import MPO

Groups = dict[int, np.ndarray]
"""For each code, its positions on a bond."""
Blocks = dict[tuple[int, int], tuple[int, np.ndarray]]
"""For each channel and code of the ket: the code of the bra, and the matrix between them."""


class Enlarged(NamedTuple):
    """An environment with a site in it. Its rows and columns are pairs (bond, site)."""

    blocks: Blocks
    rows: Groups
    cols: Groups

    def adjoint(self) -> "Enlarged":
        blocks = {(b, p): (q, la.dag(x)) for (b, q), (p, x) in self.blocks.items()}
        return Enlarged(blocks, self.cols, self.rows)


class ChargedEnv:
    def __init__(self, blocks: Blocks, rows: Groups, cols: Groups, exponent: int = 0) -> None:
        self.blocks, self.rows, self.cols, self.exponent = blocks, rows, cols, exponent
        self.kets: Groups = {}
        """Of an image: the blocks of the frame that made it."""
        self._enlarged: Enlarged | None = None
        self._ending: Enlarged | None = None

    @classmethod
    def edge(cls, mpo: MPO) -> "ChargedEnv":
        groups = {0: np.zeros(1, int)}
        return cls({(0, 0): (0, la.eye(1, mpo.cores[0]))}, groups, groups)

    @classmethod
    def stacked(cls, envs: list["ChargedEnv"]) -> "ChargedEnv":
        """The rows of several that have one channel each. Their groups are left for `factored`."""
        parts = collections.defaultdict(list)
        for env in envs:
            for key, (p, block) in env.blocks.items():
                parts[key, p].append(block)
        return cls({key: (p, np.vstack(x)) for (key, p), x in parts.items()}, {}, envs[0].cols)

    def enlarged(self, mpo: MPO, n: int) -> Enlarged:
        """Kept until the environment is grown, since the product and the enrichment need it too."""
        if self._enlarged is None:
            self._enlarged = self.with_site(mpo, n)
        return self._enlarged

    def ending(self, mpo: MPO, n: int) -> Enlarged:
        """Only the terms that have ended. Kept for good: the way back needs them."""
        if self._ending is None:
            self._ending = self.with_site(mpo, n, "ending")
        return self._ending

    def with_site(self, mpo: MPO, n: int, terms: str = "all") -> Enlarged:
        assert mpo.charges
        entries = _entries(mpo, n, terms)
        cols, col_places = _fused(self.cols, mpo.charges.symmetry, n)
        rows, row_places = (
            (cols, col_places)
            if self.rows is self.cols
            else _fused(self.rows, mpo.charges.symmetry, n)
        )
        blocks: Blocks = {}
        for (a, q), (p, block) in self.blocks.items():
            for i, j, b, weight in entries[a]:
                (bra, down), (ket, across) = row_places[p][i], col_places[q][j]
                if (found := blocks.get((b, ket))) is None:
                    found = blocks[b, ket] = (
                        bra,
                        np.zeros((len(rows[bra]), len(cols[ket])), block.dtype),
                    )
                part = found[1][down, across]
                part += block if weight == 1 else weight * block
        return Enlarged(blocks, rows, cols)

    def image(self, mpo: MPO, n: int, ket: np.ndarray, ending: bool = False) -> "ChargedEnv":
        """Extended over site n on the ket's side, with every row kept."""
        enlarged = self.ending(mpo, n) if ending else self.enlarged(mpo, n)
        if mpo.ends and not ending:
            last = mpo.ends[1] % mpo.cores[n].shape[3]
            ended = {key: x for key, x in enlarged.blocks.items() if key[0] == last}
            self._ending = enlarged._replace(blocks=ended)
        self._enlarged = None
        kets, cols = split(ket, enlarged.cols)
        blocks = {
            (b, q): (p, x @ kets[q]) for (b, q), (p, x) in enlarged.blocks.items() if q in kets
        }
        image = ChargedEnv(blocks, enlarged.rows, cols, self.exponent)
        image.kets = kets
        return image

    def within(self, bra: np.ndarray, like_ket: bool) -> tuple["ChargedEnv", Groups]:
        """An image projected on the frame `bra`, and that frame's blocks."""
        bras, rows = (self.kets, self.cols) if like_ket else split(bra, self.rows)
        blocks = {key: (p, la.dag(bras[p]) @ x) for key, (p, x) in self.blocks.items() if p in bras}
        return ChargedEnv(blocks, rows, self.cols, self.exponent), bras

    def factored(self) -> "ChargedEnv":
        """With the fewest rows that give the same Gram matrix."""
        keys = collections.defaultdict(list)
        for key, (p, _) in self.blocks.items():
            keys[p].append(key)
        blocks, rows, start = Blocks(), Groups(), 0
        for p, shared in keys.items():
            parts = [self.blocks[key][1] for key in shared]
            wide = np.hstack(parts)
            factor = la.triangular(wide) if len(wide) > len(wide.T) else wide
            ends = np.cumsum([len(part.T) for part in parts])[:-1]
            blocks |= {key: (p, x) for key, x in zip(shared, np.hsplit(factor, ends))}
            rows[p] = np.arange(start, start := start + len(factor))
        return ChargedEnv(blocks, rows, self.cols, self.exponent)

    def grown(self, mpo: MPO, n: int, bra: Array | None, ket: Array) -> "ChargedEnv":
        image = self.image(mpo, n, ket)
        env = image.factored() if bra is None else image.within(bra, bra is ket)[0]
        return env._normalized(mpo)

    def grown_beside(
        self, mpo: MPO, n: int, ket: Array, columns: Array
    ) -> tuple["ChargedEnv", Array]:
        """As for `Env`. The columns pass through the factoring as a channel of their own."""
        image, channel = self.image(mpo, n, ket), -1
        for p, rows in image.rows.items():
            if columns[rows].any():
                image.blocks[channel, p] = p, columns[rows]
        env = image.factored()
        moved = np.zeros((extent(env.rows), columns.shape[1]), columns.dtype)
        for p, rows in env.rows.items():
            if (channel, p) in env.blocks:
                moved[rows] = env.blocks.pop((channel, p))[1]
        return env._normalized(mpo), moved

    def _normalized(self, mpo: MPO) -> "ChargedEnv":
        if mpo.ends:  # in regular form nothing grows or shrinks along the chain
            return self
        _, shift = normalized(np.array([0, *(abs(x).max() for _, x in self.blocks.values())]))
        blocks = {key: (p, x * 2.0**-shift) for key, (p, x) in self.blocks.items()}
        return ChargedEnv(blocks, self.rows, self.cols, self.exponent + shift)

    def dense(self, mpo: MPO, cut: int) -> np.ndarray:
        array = np.zeros(
            (extent(self.rows), len(mpo.cores[cut]), extent(self.cols)), mpo.cores[0].dtype
        )
        for (a, q), (p, block) in self.blocks.items():
            array[self.rows[p][:, None], a, self.cols[q]] = block
        return array


def extent(groups: Groups) -> int:
    return sum(map(len, groups.values()))


def _entries(mpo: MPO, n: int, kind: str) -> list[list[tuple]]:
    """For each left channel of a core, its nonzero (row, column, right channel, value)."""
    if (key := f"{kind} {n}") not in mpo.cache:
        core = mpo.cores[n]
        if kind == "ending" and mpo.ends:
            core = core * (np.arange(core.shape[3]) == mpo.ends[1] % core.shape[3])
        mpo.cache[key] = [
            [(*at, x[tuple(at)].item()) for at in np.argwhere(x).tolist()] for x in core
        ]
    return mpo.cache[key]


def _fused(groups: Groups, symmetry: Symmetry, n: int) -> tuple[Groups, dict[int, list]]:
    """Groups of the pairs (bond, site), and for each old code and state its place among them."""
    onsite = symmetry.codes[n]
    reached = symmetry.plus(np.array([*groups], int)[:, None], onsite).tolist()
    sizes, places = dict[int, int](), dict[int, list]()
    for (q, positions), codes in zip(groups.items(), reached):
        places[q] = []
        for code in codes:
            start = sizes.get(code, 0)
            sizes[code] = stop = start + len(positions)
            places[q].append((code, slice(start, stop)))
    # The pairs in the order of the loops above, which a stable sort keeps within each code.
    d, counts = len(onsite), np.array([*map(len, groups.values())], int).repeat(len(onsite))
    pairs = np.concatenate([x for x in groups.values() for _ in onsite] or [np.zeros(0, int)]) * d
    pairs += np.repeat(np.arange(len(counts)) % d, counts)
    pairs = pairs[np.repeat(np.ravel(reached), counts).argsort(kind="stable")]
    ends = itertools.accumulate(sizes[code] for code in sorted(sizes))
    return {code: pairs[end - sizes[code] : end] for code, end in zip(sorted(sizes), ends)}, places


def split(frame: np.ndarray, rows: Groups) -> tuple[Groups, Groups]:
    """The blocks of a frame, and the groups of its right bond."""
    matrix, blocks, cols = frame.reshape(-1, frame.shape[2]), {}, {}
    for q, positions in rows.items():
        part = matrix[positions]
        if len(used := np.nonzero(part.any(0))[0]):
            blocks[q], cols[q] = part[:, used], used
    assert extent(cols) == frame.shape[2], "A frame has no definite charges."
    return blocks, cols
