"""From any MPO or MPS that quimb can make to checked cores."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPO
from .._core.prepare import balance, estimates
from .._core.tensors import memory
from .arrays import read_numbers
from .checks import check_length

LARGEST_EXPONENT = 1e8
"""Sums of a few such exponents, as powers of two, still fit the integers that NumPy takes."""


class Layout(NamedTuple):
    """Where an operator's tensors sit, so that vectors can be put in the same places."""

    sites: tuple[int, ...]
    L: int
    site_tag_id: str

    @classmethod
    def of(cls, tn: Any) -> "Layout":
        return cls(tuple(map(int, tn.gen_sites_present())), int(tn.L), tn.site_tag_id)


def read_operator_cores(A: qtn.MatrixProductOperator) -> list[np.ndarray]:
    """Return the NumPy cores (left, row, column, right) of an MPO, without its exponent."""
    check_length(A.L, "The operator")
    return read_cores(A, {site: (A.upper_ind(site), A.lower_ind(site)) for site in A.sites})


def read_state_cores(psi: Any) -> list[np.ndarray]:
    """Return the NumPy cores (left, site, right) of an MPS, without its exponent."""
    check_length(psi.L, "The state")
    return read_cores(psi, {site: (psi.site_ind(site),) for site in psi.sites})


def estimate_log_norm(cores: list[np.ndarray], exponent: float) -> float:
    """Return log2 of about the largest singular value of these cores times ``10**exponent``."""
    log = estimates.estimate_norm(MPO(*balance(cores))).log()[0]
    return float(log / math.log(2) + exponent * math.log2(10))


def with_exponent(cores: list[np.ndarray], exponent: float) -> list[np.ndarray]:
    """Return the cores, each multiplied by its share of a network's exponent."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        share = float(np.power(10.0, exponent / len(cores)))
        scaled = [core * share for core in cores]
    if not all(np.isfinite(core).all() for core in scaled):
        raise ValueError(f"An exponent of {exponent:g} overflows the tensors. Rescale the network.")
    return scaled


def read_cores(tn: Any, outer: dict[int, tuple[str, ...]]) -> list[np.ndarray]:
    """Return one array (left, *outer, right) for each site that is present.

    A bond is whatever crosses a cut. So several bonds fuse, none is a bond of size one, and a
    long one, such as a cyclic MPO's, rides along exactly through the sites that it passes.
    """
    sites = list(tn.gen_sites_present())
    if not sites:
        raise ValueError("The network has no tensor with a site tag. Check its site_tag_id.")
    if not abs(tn.exponent) <= LARGEST_EXPONENT:
        raise ValueError(
            f"The exponent is {tn.exponent}. It is a power of ten: set it to a finite number "
            f"within ±{LARGEST_EXPONENT:g}."
        )
    position = {tn.site_tag(site): n for n, site in enumerate(sites)}
    arrays = [read_numbers(x, "A tensor of the network") for x in tn.arrays]
    dtype = np.result_type(
        *([x.dtype for x in arrays if x.dtype.kind in "fc"] or [np.dtype(float)])
    )
    terms = defaultdict(list)
    sizes: dict[str, int] = {}
    places: dict[str, list[int]] = defaultdict(list)
    for tensor, array in zip(tn, arrays):
        n = min((position[tag] for tag in tensor.tags if tag in position), default=0)
        data = np.asarray(array, dtype)
        if not np.isfinite(data).all():
            raise ValueError(f"Site {sites[n]} holds NaN or infinity. Rebuild that tensor.")
        terms[n].append((data, tensor.inds))
        for ind, size in zip(tensor.inds, data.shape):
            if sizes.setdefault(ind, size) != size or not size:
                raise ValueError(
                    f"The bond between sites {sites[(places[ind] or [n])[0]]} and {sites[n]} is "
                    f"mismatched or empty: sizes {sizes[ind]} and {size}. Check the shapes and "
                    "the axis order of their arrays."
                )
            places[ind].append(n)
    for n, site in enumerate(sites):
        for ind in set(outer[site]) & set(sizes):
            places[ind].append(n)
        missing = [ind for ind in outer[site] if ind not in sizes]
        loose = [x for _, inds in terms[n] for x in inds if len(places[x]) == 1 and sizes[x] > 1]
        if missing and loose:
            raise ValueError(
                f"Site {site} lacks its index {missing[0]!r}, and has the loose index "
                f"{loose[0]!r}. Rename that. quimb's apply leaves such indices if an MPO lacks "
                "sites: call fill_empty_sites() on that one first."
            )

    cuts: list[list[str]] = [[] for _ in range(len(sites) + 1)]
    for ind, seen in places.items():
        for cut in cuts[min(seen) + 1 : max(seen) + 1]:
            cut.append(ind)
    layouts = [
        [cuts[n], *([ind] if ind in sizes else [] for ind in outer[site]), cuts[n + 1]]
        for n, site in enumerate(sites)
    ]
    shapes = [[math.prod(sizes[ind] for ind in axis) for axis in axes] for axes in layouts]
    added = sum(map(math.prod, shapes)) - sum(x.size for x in arrays)
    memory.require(
        memory.OPERATOR_COPIES * dtype.itemsize * added,
        f"As an open chain, with a bond of {max(shape[0] for shape in shapes)}, the network",
        "Lower the bonds that close it or skip sites, or give an open chain",
    )
    cores = []
    for n, (site, axes, shape) in enumerate(zip(sites, layouts, shapes)):
        core = _contract(terms[n], [ind for axis in axes for ind in axis], sizes, dtype)
        if len(terms[n]) > 1 and not np.isfinite(core).all():
            raise ValueError(f"The tensors of site {site} overflow. Call equalize_norms(1) first.")
        cores.append(core.reshape(shape))
    return cores


def _contract(terms: list, output: list[str], sizes: dict[str, int], dtype: np.dtype) -> np.ndarray:
    """Contract (array, indices) pairs. An index that is output twice goes on a diagonal."""
    if len(terms) == 1 and sorted(terms[0][1]) == sorted(output) == sorted(set(output)):
        return terms[0][0].transpose([terms[0][1].index(ind) for ind in output])
    terms, labels = list(terms), list[Any]()
    for ind in output:
        labels.append((ind, len(labels)) if ind in labels else ind)
        if labels[-1] != ind:
            terms.append((np.eye(sizes[ind], dtype=dtype), (ind, labels[-1])))
    arrays, inputs = zip(*terms or [(np.ones((), dtype), ())])
    return np.asarray(qtn.array_contract(arrays, inputs, tuple(labels), optimize="greedy"))
