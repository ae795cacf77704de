"""k matrix product states in one network, as quimb objects."""

import functools
import html
import itertools
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import quimb.tensor as qtn

from .._core.networks import MPS, compress
from .._core.tensors import EXACT, split_exponent, to_dense
from .._core.tensors import linalg as la
from .._input.arrays import find_example_array, to_library_of
from .._input.checks import check_number, check_whole
from .._input.cores import Layout, read_cores
from .._input.names import name_new_bonds, public
from . import plots
from .inherited import adapt_inherited, make_refusal

BLOCK_IND = "block"


@public
class BlockMPS(qtn.MatrixProductState):
    """k vectors that share all tensors but one, which carries an index of size k.

    ::

                  k
                  │
        ●───●───●─■─●───●
        │   │   │ │ │   │

    quimb's methods for gauging, compressing and applying operators work on all k vectors at
    once. Those that describe a single state, such as ``entropy`` or ``norm``, raise a
    `TypeError`: call them on `vector`.

    Parameters
    ----------
    tn : BlockMPS
        A network to copy. To make a new one, use `from_vectors`.
    virtual : bool
        Whether to share the tensors of `tn`.

    Examples
    --------
    >>> import quimb.tensor as qtn
    >>> states = [qtn.MPS_computational_state(bits) for bits in ("01", "10")]
    >>> BlockMPS.from_vectors(states).to_dense().round().astype(int).T
    array([[0, 1, 0, 0],
           [0, 0, 1, 0]])
    """

    _EXTRA_PROPS = (*qtn.MatrixProductState._EXTRA_PROPS, "_block_ind")
    _block_ind: str

    def __init__(self, tn: "BlockMPS", *, virtual: bool = False) -> None:
        if not isinstance(tn, BlockMPS):
            raise TypeError("BlockMPS(...) only copies. Use BlockMPS.from_vectors(states).")
        qtn.TensorNetwork.__init__(self, tn, virtual=virtual)

    @classmethod
    def from_vectors(cls, vectors: Iterable[qtn.MatrixProductState]) -> "BlockMPS":
        """Gather states into one network, exactly, with the block on the last site.

        Parameters
        ----------
        vectors : iterable of MatrixProductState
            On the same sites. They are neither normalized nor made orthogonal.

        Returns
        -------
        BlockMPS
        """
        vectors = [vectors] if isinstance(vectors, qtn.TensorNetwork) else list(vectors)
        if not vectors or any(
            not isinstance(v, qtn.MatrixProductState) or isinstance(v, BlockMPS) for v in vectors
        ):
            raise TypeError("Give a list of one or more plain MatrixProductState objects.")
        parts, logs = zip(*map(to_canonical_mps, vectors))
        if len({(Layout.of(v).sites, tuple(t.dims)) for v, t in zip(vectors, parts)}) > 1:
            raise ValueError("The vectors differ in their sites or site sizes. Make them agree.")
        # The vectors have one size here, so that a short one is not lost beside a long one.
        layout = Layout.of(vectors[0])
        total, *others = (make_block_mps(mps, layout) for mps in parts)
        for site, other in itertools.product(layout.sites, others):
            term = qtn.Tensor(other[site].data, total[site].inds)
            total[site].direct_product_(term, [total.site_ind(site)])
        mps, log = to_canonical_mps(total)
        mps = compress(mps, EXACT)
        exponent = max(logs) if abs(max(logs)) > 15 else 0.0
        scales = la.like(10.0 ** (np.array(logs) + log - exponent), mps.block)
        mps = mps.with_rows(mps.rows * scales[:, None])
        example = find_example_array(vectors[0])
        gathered = make_block_mps(mps.map(lambda x: to_library_of(x, example)), layout)
        gathered.site_ind_id, gathered.exponent = vectors[0].site_ind_id, exponent
        return gathered

    @property
    def block_ind(self) -> str:
        """The name of the index that counts the vectors."""
        return self._block_ind

    @property
    def k(self) -> int:
        """The number of vectors."""
        return self.ind_size(self.block_ind)

    @property
    def block_site(self) -> int:
        """The site whose tensor has the block index."""
        (tid,) = self.ind_map[self.block_ind]
        tags = self.tensor_map[tid].tags
        return next(site for site in self.gen_sites_present() if self.site_tag(site) in tags)

    def vector(self, j: int) -> qtn.MatrixProductState:
        """One of the vectors.

        Parameters
        ----------
        j : int
            From 0, or negative to count from the end.

        Returns
        -------
        MatrixProductState
            An independent copy. It keeps the block's bonds, which ``compress()`` may shrink.
        """
        if j not in range(-self.k, self.k):
            raise IndexError(f"There is no vector {j!r}. Choose from 0 to {self.k - 1}.")
        state = self.isel({self.block_ind: int(j) % self.k})
        state.apply_to_arrays(lambda x: 1 * x)
        return state

    def vectors(self) -> list[qtn.MatrixProductState]:
        """All k vectors, as plain states.

        Returns
        -------
        list of MatrixProductState
        """
        return [self.vector(j) for j in range(self.k)]

    def move_block(
        self, site: int, cutoff: float = 0.0, max_bond: int | None = None, inplace: bool = False
    ) -> "BlockMPS":
        """Carry the block index to another site, by one truncated SVD for each bond.

        ::

              k                  k
              │                  │
            ──■───●──   →   ──>──■──
              │   │           │  │

        Parameters
        ----------
        site : int
            Where to. It becomes the orthogonality centre.
        cutoff : float
            The relative weight that may be discarded on each bond. By default, only rounding.
        max_bond : int, optional
            A cap on the bonds that are passed.
        inplace : bool
            Whether to change this network, as ``move_block_`` does, or a copy.

        Returns
        -------
        BlockMPS
        """
        sites = list(self.gen_sites_present())
        if (site := site + self.L if site < 0 else site) not in sites:
            raise ValueError(f"There is no site {site}. Choose from {sites[0]} to {sites[-1]}.")
        cutoff = max(check_number(cutoff, "cutoff", 1), (4 * la.eps(self.arrays[0])) ** 2)
        cap = None if max_bond is None else check_whole(max_bond, "max_bond", 1)
        start, end = sites.index(self.block_site), sites.index(site)
        path = sites[start : end + 1] if start < end else sites[end : start + 1][::-1]

        moved = self.copy()
        moved.canonize_around_(self.site_tag(path[0]))
        for (here, there), bond in zip(pairwise(path), name_new_bonds(len(path))):
            old, new = moved[here], moved[there]
            stay = [ind for ind in old.inds if ind != self.block_ind and ind not in new.inds]
            isometry, rest = old.split(
                stay,
                get="tensors",
                absorb="right",
                cutoff=cutoff,
                cutoff_mode="rsum2",
                max_bond=cap,
                renorm=False,
                bond_ind=bond,
            )
            rest = qtn.tensor_contract(rest, new)
            if rest.size < self.k**2 <= old.size and isometry.ind_size(bond) == cap:
                raise ValueError(
                    f"max_bond={cap} leaves no room for {self.k} vectors on site {there}. Raise it."
                )
            old.modify(data=isometry.data, inds=isometry.inds)
            new.modify(data=rest.data, inds=rest.inds)
        if not inplace:
            return moved
        for tid, tensor in moved.tensor_map.items():
            self.tensor_map[tid].modify(data=tensor.data, inds=tensor.inds)
        return self

    move_block_ = functools.partialmethod(move_block, inplace=True)

    def to_dense(self, *inds_seq: Any, **options: Any) -> Any:
        """The vectors as the columns of a dense matrix.

        Parameters
        ----------
        *inds_seq, **options
            As for quimb's ``TensorNetwork.to_dense``, to group the indices in another way.

        Returns
        -------
        array of shape (rows, k)
        """
        if not inds_seq:
            inds_seq = ([self.site_ind(s) for s in self.gen_sites_present()], [self.block_ind])
        elif self.block_ind in self.ind_map and not any(self.block_ind in x for x in inds_seq):
            raise make_refusal("to_dense without the block index")
        return qtn.TensorNetwork.to_dense(self, *inds_seq, **options)

    to_qarray = functools.partialmethod(to_dense, to_qarray=True)

    def reindex(self, index_map: dict, inplace: bool = False) -> "BlockMPS":
        """As in quimb. The block index may be renamed too."""
        renamed = super().reindex(index_map, inplace=inplace)
        renamed._block_ind = index_map.get(self.block_ind, self.block_ind)
        return renamed

    reindex_ = functools.partialmethod(reindex, inplace=True)

    def squeeze(self, fuse: bool = False, **options: Any) -> "BlockMPS":
        """As in quimb, but the block index stays even when k is 1."""
        options["exclude"] = (*(options.get("exclude") or ()), self.block_ind)
        return super().squeeze(fuse, **options)

    squeeze_ = functools.partialmethod(squeeze, inplace=True)

    def show(self, max_width: int | None = None) -> None:
        """Print the bond sizes, with ■ for the block.

        Parameters
        ----------
        max_width : int, optional
            Where to wrap the lines.
        """
        sites, block = list(self.gen_sites_present()), self.block_site
        bonds = [str(qtn.bonds_size(self[a], self[b])) for a, b in pairwise(sites)] + [""]
        lines = (
            "".join(f" {bond}" for bond in bonds),
            "".join("●■"[site == block] + "─" * len(bond) for site, bond in zip(sites, bonds)),
            "".join("│" + " " * len(bond) for bond in bonds),
        )
        width = max_width or 100
        for start in range(0, len(lines[0]), width):
            print(*(line[start : start + width].rstrip() for line in lines), sep="\n")
        print(f"■ block of k={self.k} on site {block}")

    def draw(self, color: Any = None, **options: Any) -> Any:
        """Draw the network with the block's tensor and index marked.

        Parameters
        ----------
        color, **options
            As for quimb's ``TensorNetwork.draw``.
        """
        plots.pyplot("networkx")
        marked, tag = qtn.TensorNetwork(self.tensors), f"block, k={self.k}"
        marked[self.site_tag(self.block_site)].add_tag(tag)
        options = {"highlight_inds": [self.block_ind], "show_tags": False} | options
        return marked.draw(tag if color is None else color, **options)

    def _repr_html_(self) -> str:
        """quimb's view, on a copy with its names escaped. quimb would write them as markup."""
        shown = self.copy()
        for name in "_site_tag_id", "_site_ind_id", "_block_ind":
            setattr(shown, name, html.escape(getattr(self, name)))
        for tensor in shown.tensors:
            inds, tags = ([html.escape(str(x)) for x in xs] for xs in (tensor.inds, tensor.tags))
            tensor.modify(inds=inds, tags=tags)
        return qtn.MatrixProductState._repr_html_(shown)

    def _repr_info(self) -> dict:
        info = super()._repr_info()
        if self.block_ind in self.ind_map:
            info.update(k=self.k, block_site=self.block_site)
        return info


adapt_inherited(BlockMPS)


def make_block_mps(mps: MPS, layout: Layout) -> BlockMPS:
    """Return an upright MPS as a quimb network, which shares no array with it."""
    bonds = name_new_bonds(len(layout.sites) + 1)
    tensors = []
    for n, (site, tensor) in enumerate(zip(layout.sites, mps.tensors)):
        inds, array = [bonds[n], bonds[n + 1], f"k{site}"], to_dense(tensor)
        array = 1 * array if array is tensor else array
        if array.ndim == 3:
            array = la.permute(array, 0, 2, 1)
        else:
            array, inds = la.permute(array, 1, 3, 2, 0), [*inds, BLOCK_IND]
        inner = {ind: d for ind, d in zip(inds, array.shape) if ind not in (bonds[0], bonds[-1])}
        data = array.reshape(tuple(inner.values()))
        tensors.append(qtn.Tensor(data, tuple(inner), layout.site_tag_id.format(site)))
    return qtn.TensorNetwork(tensors, virtual=True).view_as_(
        BlockMPS,
        site_tag_id=layout.site_tag_id,
        site_ind_id="k{}",
        cyclic=False,
        L=layout.L,
        block_ind=BLOCK_IND,
    )


def read_block_cores(psi: qtn.MatrixProductState) -> MPS:
    """Return the NumPy cores as they are, with no exponent.

    A plain state's block is its last site.
    """
    outer: dict[int, tuple[str, ...]] = {site: (psi.site_ind(site),) for site in psi.sites}
    if not isinstance(psi, BlockMPS):
        cores = read_cores(psi, outer)
        return MPS(cores[:-1], cores[-1][None], [])
    outer[psi.block_site] += (psi.block_ind,)
    cores, n = read_cores(psi, outer), Layout.of(psi).sites.index(psi.block_site)
    return MPS(cores[:n], cores[n].transpose(2, 0, 1, 3), cores[n + 1 :])


def to_canonical_mps(psi: qtn.MatrixProductState) -> tuple[MPS, float]:
    """Return a canonical NumPy MPS of order one, and log10 of the factor taken out."""
    tn = make_block_mps(read_block_cores(psi), Layout.of(psi))
    tensors, n = list(tn), Layout.of(tn).sites.index(tn.block_site)

    def rescale(tensor: qtn.Tensor) -> int:
        data, shift = split_exponent(tensor.data)  # quimb's own norms overflow, and fail on zero
        tensor.modify(data=data)
        return shift

    exponent = sum(map(rescale, tensors))
    for outer, inner in *pairwise(tensors[: n + 1]), *pairwise(tensors[n:][::-1]):
        qtn.tensor_canonize_bond(outer, inner)
        exponent += rescale(inner)
    return read_block_cores(tn), float(psi.exponent) + exponent * np.log10(2)
