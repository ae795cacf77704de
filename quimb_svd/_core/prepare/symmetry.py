"""Giving each channel of an operator a definite charge."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..networks import MPO, Charges
from ..tensors import Axis, reduce_charges, split_exponent
from ..tensors import linalg as la
from .balancing import flip_regular, replace_channels
from .metric import Metric

GROWTH = 2, 16
"""While it is sorted, a bond b may grow to 2 b + 16. An operator that conserves needs only b."""


class Parts(NamedTuple):
    """An operator, divided by what it does to the charges."""

    conserving: MPO
    breaking: MPO
    breaking_norm: float
    """This is the size of the symmetry-breaking part."""
    lost: float
    """This is the size of what is in neither part. Both sizes are in the units of the cores, with
    the sites added in quadrature."""


def label_channels(mpo: MPO, sites: list[Axis]) -> MPO | None:
    """Give the operator the charges that its nonzero entries imply. If they clash, return None."""
    moduli, links = sites[0].moduli, []
    for core, site in zip(mpo.cores, sites):
        a, i, j, b = la.to_host(core).nonzero()
        links.append((a, site.charges[j] - site.charges[i], b))
    labels = [np.zeros((int(size), len(moduli)), int) for size in mpo.channels]
    known = [np.arange(len(x)) < (n == 0) for n, x in enumerate(labels)]
    for n, (a, change, b) in enumerate(links):
        fed = known[n][a]
        labels[n + 1][b[fed]], known[n + 1][b[fed]] = (labels[n][a] + change)[fed], True
    for n, (a, change, b) in reversed([*enumerate(links)]):
        idle = ~known[n][a]  # As the channel of the ended terms is, before the first has ended.
        labels[n][a[idle]] = (labels[n + 1][b] - change)[idle]
        if reduce_charges(labels[n][a] + change - labels[n + 1][b], moduli).any():
            return None
    return mpo.with_charges(Charges(sites, [Axis.from_charges(x, moduli) for x in labels]))


def divide_by_charge(mpo: MPO, sites: list[Axis], shift: np.ndarray, noise: float) -> Parts:
    """Divide the terms by whether they change the charges by `shift`. A regular form stays one.

    It is made canonical from the right, and sorted by charge from the left. The way back drops
    the channels that then never end.
    """
    cores = [la.to_double(core) for core in mpo.cores]
    start = _canonicalize(flip_regular(cores if mpo.is_local_sum else _pad(cores)))
    whole = _canonicalize(flip_regular(start.cores), sites, noise)
    right, wrong = [x.copy() for x in whole.cores], [x.copy() for x in whole.cores]
    breaking_norm = 0.0
    for n, (label, site) in enumerate(zip(whole.labels, sites)):
        breaks = (_list_changes(label, site) != shift).any(-1)
        right[n][: len(label), :, :, -1] *= ~breaks
        wrong[n][: len(label), :, :, -1] *= breaks
        breaking_norm = math.hypot(
            breaking_norm, la.norm(wrong[n][: len(label), :, :, -1]) / site.size**0.5
        )
    # What is far smaller than the symmetry-breaking part is not worth a channel.
    noise = max(noise, 0.01 * breaking_norm / len(mpo) ** 0.5)
    kept = _canonicalize(flip_regular(right), sites[::-1], noise)

    def assemble(cores: list[np.ndarray]) -> MPO:
        cores = cores if mpo.is_local_sum else _unpad(cores)
        cores = [la.like(np.ascontiguousarray(core), mpo.cores[0]) for core in cores]
        return replace(mpo, cores=cores, exponent=mpo.exponent + start.exponent, operator_error=0.0)

    lost = math.hypot(whole.lost, kept.lost)
    return Parts(assemble(flip_regular(kept.cores)), assemble(wrong), breaking_norm, lost)


class _Canonical(NamedTuple):
    """The cores that `_canonicalize` gives, with the size that it has `lost`."""

    cores: list[np.ndarray]
    labels: list[np.ndarray]
    """These are the charges of all channels but the last, on each cut."""
    lost: float
    exponent: int
    """This is the power of two that the cores have given up."""


def _canonicalize(
    cores: list[np.ndarray], sites: list[Axis] | None = None, noise: float = 0.0
) -> _Canonical:
    """Make the inner channels of a regular form orthonormal on the left, in the `Metric`.

    With `sites`, each has one charge, and `noise` is dropped.
    """
    labels = [0 * sites[0].charges[:1] if sites else np.zeros((1, 0), int)]
    cores, metric, lost, exponent = list(cores), Metric(), 0.0, 0
    for n in range(len(cores) - 1):
        (core, following), live = cores[n : n + 2], len(labels[n])
        root, shape = metric.factor(core.shape[1], labels[n]), (live, *core.shape[1:3])
        matrix = np.tensordot(root, core[:live, :, :, 1:-1], 1).reshape(math.prod(shape), -1)
        if sites:
            basis, label = _find_charged_basis(matrix, _group_by_charge(labels[n], sites[n]), noise)
            lost = math.hypot(lost, la.norm(matrix - basis @ (carry := la.dag(basis) @ matrix)))
        else:  # The channels may differ vastly in scale, which does not harm a QR.
            basis, carry = np.linalg.qr(matrix)
            label = [()] * len(carry)
            if not core[..., 0].any():  # Without an identity, nothing holds the scale.
                carry, scale = split_exponent(carry)
                exponent += scale
        inner = np.zeros((*core.shape[:3], len(carry)), core.dtype)
        inner[:live] = np.tensordot(np.linalg.inv(root), basis.reshape(*shape, len(carry)), 1)
        cores[n : n + 2] = replace_channels(core, following, inner, carry)
        labels.append(np.vstack([labels[0], *label]))
        metric = metric.advance(cores[n][:live, :, :, :-1])
    return _Canonical(cores, labels, lost, exponent)


def _find_charged_basis(
    matrix: np.ndarray, groups: dict[tuple, list[int]], noise: float
) -> tuple[np.ndarray, list[tuple]]:
    """Return orthonormal columns that each lie in the rows of one charge, and their charges."""
    svds = [(q, x, *la.svd(matrix[x])[:2]) for q, x in groups.items() if matrix[x].any()]
    values = np.sort(np.concatenate([[0], *(s for *_, s in svds)]))[::-1]
    least = max([noise, *values[GROWTH[0] * matrix.shape[1] + GROWTH[1] :][:1]])
    basis = np.zeros((len(matrix), np.count_nonzero(values > least)), matrix.dtype)
    labels: list[tuple] = []
    for q, rows, vectors, s in svds:
        count = np.count_nonzero(s > least)
        basis[rows, len(labels) : len(labels) + count] = vectors[:, :count]
        labels += [q] * count
    return basis, labels


def _list_changes(labels: np.ndarray, site: Axis) -> np.ndarray:
    """Return the change of the charges to which each (left, row, column) of a core leads."""
    return reduce_charges(labels[:, None, None] + site.charges[:, None] - site.charges, site.moduli)


def _group_by_charge(labels: np.ndarray, site: Axis) -> dict[tuple, list[int]]:
    """Return each change of the charges, with the rows of the core that lead to it."""
    groups: dict[tuple, list[int]] = {}
    for row, q in enumerate(_list_changes(labels, site).reshape(-1, labels.shape[1]).tolist()):
        groups.setdefault(tuple(q), []).append(row)
    return groups


def _pad(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Write any operator as one long term of a regular form, with nothing in the outer channels."""
    last = len(cores) - 1
    return [
        np.pad(x, [(int(n > 0),) * 2, (0, 0), (0, 0), (int(n < last),) * 2])
        for n, x in enumerate(cores)
    ]


def _unpad(cores: list[np.ndarray]) -> list[np.ndarray]:
    """Undo `_pad`."""
    if any(len(core) == 2 for core in cores[1:]):  # Nothing is left.
        return [0 * core[:1, :, :, :1] for core in cores]
    cores = [cores[0], *(core[1:-1] for core in cores[1:])]
    return [*(core[..., 1:-1] for core in cores[:-1]), cores[-1]]


def find_typical_change(mpo: MPO, sites: list[Axis]) -> np.ndarray:
    """Return what one entry that is far from zero does to the charges. It is found greedily."""
    path, total = np.ones(1), 0 * sites[0].charges[0]
    for core, site in zip(map(la.to_double, mpo.canonical.cores), sites):
        paths = (path @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
        i, j = divmod(best := int(la.row_norms(paths).argmax()), site.size)
        path, total = split_exponent(paths[best])[0], total + site.charges[i] - site.charges[j]
    return reduce_charges(total, sites[0].moduli)
