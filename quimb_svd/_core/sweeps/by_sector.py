"""The steps of a site update, sector by sector."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, Cut, Noise, Truncation, leading_blocks, scattered
from ..arrays import linalg as la
from ..local import Info, LocalSolution, best_first
from ..networks import BlockTT, ChargedProjected, LocalOperator, check_room, extent, grouped, unfold
from .enrichment import favouring

Solve = Callable[[LocalOperator, Array], LocalSolution]
"""From a sector's operator and its guess to a solution."""

OVERSAMPLING = 2
"""Each sector draws this multiple of its share of new directions, and the strongest are kept."""


def by_sector(
    solve: Solve, op: ChargedProjected, guess: Array, which: str, total: int | None, images: bool
) -> LocalSolution:
    """Each vector stays in its sector. On the last site, which is small, all sectors compete."""
    k, parts = len(guess), []
    if total is not None:
        members = {total: np.arange(k)}
    elif np.count_nonzero(guess[0]) == guess.shape[1] > 1:  # mere noise, as in a new state
        members = dict.fromkeys(op.all_totals(), np.arange(k))
    else:
        members = grouped(op.totals(guess))
    for code, rows in members.items():
        sector = op.sector(code)
        if not (room := min(sector.shape) if which == "LM" else sector.shape[1]):
            continue
        found = solve(sector, sector.cols.pack(guess[rows[:room]]))
        vectors = sector.cols.unpack(found.vectors)
        parts.append(
            found._replace(
                vectors=vectors, images=sector.rows.unpack(found.images) if images else vectors
            )
        )
    check_room(sum(len(part.values) for part in parts), k)
    if len(parts) == 1:
        return parts[0]

    *arrays, infos = zip(*parts)
    order = best_first(np.concatenate(arrays[0]), which, k)
    before, after, rates, gains, drops = zip(*infos)
    rate = max((x for x in rates if x is not None), default=None)
    values, vectors, lefts, *changes = (np.concatenate(x)[order] for x in (*arrays, gains, drops))
    return LocalSolution(
        values, vectors, lefts, Info(math.hypot(*before), math.hypot(*after), rate, *changes)
    )


def truncated_by_sector(
    train: BlockTT, op: ChargedProjected, rule: Truncation, weights: np.ndarray | None = None
) -> tuple[list[np.ndarray], Cut]:
    """As `truncated_svd`, with a basis for each group of the operator's rows."""
    rows = train.rows if weights is None else train.rows * la.like(weights[:, None], train.block)
    matrix = unfold(rows, extent(op.left.rows))
    return leading_blocks([matrix[group] for group in op.left.rows.values()], rule)


def as_frame(bases: list[np.ndarray], op: ChargedProjected) -> np.ndarray:
    return scattered(op.left.rows.values(), bases, extent(op.left.rows))


def enriched_by_sector(
    bases: list[np.ndarray],
    op: ChargedProjected,
    source: Array,
    count: int,
    noise: Noise,
    end: str | None,
) -> list[np.ndarray]:
    """As `enriched`, for the bases of each group of the operator's rows."""
    if count <= 0 or not source.size:
        return bases
    left = op.left
    sizes = dict(zip(left.rows, (basis.shape[1] for basis in bases)))
    share = OVERSAMPLING * count / sum(sizes.values())
    wanted = {p: min(len(left.rows[p]) - size, 2 + int(share * size)) for p, size in sizes.items()}
    if not (widest := max(wanted.values())):
        return bases
    mixed = (noise(1, len(source)) @ source).reshape(extent(left.cols), -1)
    probes = mixed @ noise(mixed.shape[1], widest)
    probes = {q: probes[rows] for q, rows in left.cols.items()}
    mixes = noise(1 + max((b for b, _ in left.blocks), default=0), widest)
    sketches = {p: np.zeros((len(rows), wanted[p]), mixed.dtype) for p, rows in left.rows.items()}
    for (b, q), (p, matrix) in left.blocks.items():
        if width := wanted[p]:
            sketches[p] += matrix @ (probes[q][:, :width] * mixes[b, :width])
    floor = 1e3 * la.eps(mixed) * max(map(la.norm, sketches.values()))
    rests = [x - basis @ (la.dag(basis) @ x) for x, basis in zip(sketches.values(), bases)]
    if end in ("SA", "LA") and op.mpo.ends:
        energies = [
            np.zeros(len(x)) if h is None else h.diagonal().real for x, h in zip(rests, _ended(op))
        ]
        weights = np.split(
            favouring(np.concatenate(energies), end), np.cumsum([*map(len, rests)])[:-1]
        )
        rests = [x * la.like(w[:, None], x) for x, w in zip(rests, weights)]
        rests = [x - basis @ (la.dag(basis) @ x) for x, basis in zip(rests, bases)]
    total = math.hypot(*map(la.norm, rests))
    if total <= floor:
        return bases
    news, _ = leading_blocks(rests, Truncation(floor / total, count))
    return [
        np.hstack([basis, la.orthonormal(new - basis @ (la.dag(basis) @ new))])
        if new.size
        else basis
        for basis, new in zip(bases, news)
    ]


def diagonalizing(bases: list[np.ndarray], op: ChargedProjected) -> list[np.ndarray]:
    """The bases turned so that the terms that have ended are diagonal, in regular form."""
    if not op.mpo.ends:
        return bases
    return [
        x if h is None or x.shape[1] < 2 else x @ la.eigh(la.dag(x) @ h @ x)[1]
        for x, h in zip(bases, _ended(op))
    ]


def _ended(op: ChargedProjected) -> list[np.ndarray | None]:
    """For each group of rows, the terms that end on or before the site."""
    assert op.mpo.ends
    last = op.mpo.ends[1] % op.mpo.cores[op.sites.start].shape[3]
    return [op.left.blocks.get((last, q), (q, None))[1] for q in op.left.rows]
