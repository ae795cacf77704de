"""k matrix product states in one network, as quimb objects."""

import functools
import inspect
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import quimb.tensor as qtn

from ._arrays import example_array, to_library_of
from ._checks import fraction, whole
from ._core import linalg as la
from ._core.chain import summed
from ._core.train import Train, isometries
from ._core.truncation import EXACT
from ._reading import Layout, read_cores, state_cores

BLOCK_IND = "block"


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

        Examples
        --------
        >>> states = [qtn.MPS_computational_state(bits) for bits in ("01", "10")]
        >>> BlockMPS.from_vectors(states).to_dense().round().astype(int).T
        array([[0, 1, 0, 0],
               [0, 0, 1, 0]])
        """
        vectors = [vectors] if isinstance(vectors, qtn.TensorNetwork) else list(vectors)
        if not vectors or any(
            not isinstance(v, qtn.MatrixProductState) or isinstance(v, BlockMPS) for v in vectors
        ):
            raise TypeError("Give a list of one or more plain MatrixProductState objects.")
        trains, logs = zip(*map(train_of, vectors))
        if len({(Layout.of(v).sites, tuple(t.dims)) for v, t in zip(vectors, trains)}) > 1:
            raise ValueError("The vectors differ in their sites or site sizes. Make them agree.")
        k = len(vectors)
        marks = np.eye(k, dtype=trains[0].block.dtype)[:, :, None]
        cores = summed(*([*t.left, t.block[0, :, :, None] * e] for t, e in zip(trains, marks)))
        frames, carry = isometries(cores[:-1], trains[0].dims) if cores[1:] else ([], np.eye(1))
        block = np.einsum("al,ldkr->kadr", carry.astype(cores[-1].dtype), cores[-1])
        # The vectors have one size here, so that a short one is not lost beside a long one.
        train = Train(frames, block, []).compressed(EXACT)
        exponent = max(logs) if abs(max(logs)) > 15 else 0.0
        scales = la.like(10.0 ** (np.array(logs) - exponent), block)
        train = train.with_rows(train.rows * scales[:, None])
        example = example_array(vectors[0])
        gathered = block_mps(train.map(lambda x: to_library_of(x, example)), Layout.of(vectors[0]))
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
        cutoff = max(fraction(cutoff, "cutoff", 1), (4 * la.eps(self.arrays[0])) ** 2)
        cap = None if max_bond is None else whole(max_bond, "max_bond", 1)
        start, end = sites.index(self.block_site), sites.index(site)
        path = sites[start : end + 1] if start < end else sites[end : start + 1][::-1]

        moved = self.copy()
        moved.canonize_around_(self.site_tag(path[0]))
        for here, there in pairwise(path):
            old, new = moved[here], moved[there]
            bond = qtn.rand_uuid()
            stay = [ind for ind in old.inds if ind != self.block_ind and ind not in new.inds]
            frame, rest = old.split(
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
            if rest.size < self.k**2 <= old.size and frame.ind_size(bond) == cap:
                raise ValueError(
                    f"max_bond={cap} leaves no room for {self.k} vectors on site {there}. Raise it."
                )
            old.modify(data=frame.data, inds=frame.inds)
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
            raise _refusal("to_dense without the block index")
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
        from ._plots import pyplot

        pyplot("networkx")
        marked, tag = qtn.TensorNetwork(self.tensors), f"block, k={self.k}"
        marked[self.site_tag(self.block_site)].add_tag(tag)
        options = {"highlight_inds": [self.block_ind], "show_tags": False} | options
        return marked.draw(tag if color is None else color, **options)

    def _repr_info(self) -> dict:
        info = super()._repr_info()
        if self.block_ind in self.ind_map:
            info.update(k=self.k, block_site=self.block_site)
        return info


def _refusal(name: str) -> TypeError:
    return TypeError(
        f"{name} is for a single state, and a BlockMPS holds k of them. Use it on vector(j)."
    )


def _refusing(name: str) -> Callable:
    def method(self: BlockMPS, *args: Any, **kwargs: Any) -> Any:
        if self.block_ind in self.ind_map:
            raise _refusal(name)
        return getattr(super(BlockMPS, self), name)(*args, **kwargs)  # a part without the block

    method.__doc__ = "Not available on a block. Use it on ``vector(j)``."
    return method


def _single_state_methods() -> set[str]:
    """All that quimb defines for states, so that its future methods are refused too."""
    safe = ("site_ind", "reindex", "reset_cached", "gen_inds", "phys_dim", "gate_with_op_lazy")
    general = """norm make_norm overlap make_overlap amplitude singular_values distance item
        distance_normalized fit fit_ normalize_simple largest_element
        canonize_cyclic __matmul__ __rmatmul__
        __add__ __radd__ __sub__ __rsub__ __iadd__ __isub__ swap_sites_with_compress
        swap_sites_with_compress_ swap_site_to swap_site_to_"""
    states = [c for c in BlockMPS.__mro__[1:] if c.__name__.endswith(("State", "Vector"))]
    names = {name for c in states for name in vars(c) if not name.startswith(("_", "from_", *safe))}
    names = {name for name in names if inspect.isfunction(getattr(BlockMPS, name))}
    return (names | set(general.split())) - {"gate", "gate_", *vars(BlockMPS)}


def _guarded(name: str, argument: str, for_one_state: Callable[[Any, dict], bool]) -> Callable:
    """An inherited method that refuses those arguments that would mix the vectors."""
    inherited = getattr(qtn.MatrixProductState, name)

    @functools.wraps(inherited)
    def method(self: BlockMPS, *args: Any, **kwargs: Any) -> Any:
        given = inspect.signature(inherited).bind(self, *args, **kwargs).arguments | kwargs
        if self.block_ind in self.ind_map and for_one_state(self, given):
            raise _refusal(f"{name} {argument}")
        return inherited(self, *args, **kwargs)

    return method


def _reducing(name: str) -> Callable:
    """An inherited method that gives a plain state if it removes the block index."""
    inherited = getattr(qtn.MatrixProductState, name)

    @functools.wraps(inherited)
    def method(self: BlockMPS, *args: Any, **kwargs: Any) -> Any:
        tn = inherited(self, *args, **kwargs)
        return tn if self.block_ind in tn.ind_map else tn.view_as_(qtn.MatrixProductState)

    return method


def _normalizes(block: BlockMPS, given: dict) -> bool:
    return bool(given.get("normalize")) and block.k > 1


def _sums_the_block(block: BlockMPS, given: dict) -> bool:
    sides = given["left_inds"], given.get("right_inds")
    return sides[1] is not None and block.k > 1 and block.block_ind not in (*sides[0], *sides[1])


def _adapt_inherited_methods() -> None:
    methods = {name: _refusing(name) for name in _single_state_methods()}
    for name in "aslinearoperator", "split":
        methods[name] = _guarded(name, "without the block index", _sums_the_block)
    for name in "left_canonicalize", "right_canonicalize":
        methods[name] = _guarded(name, "with normalize=True", _normalizes)
    for name in "isel", "sum_reduce", "vector_reduce":
        methods[name] = _reducing(name)
    for name, method in methods.items():
        setattr(BlockMPS, name, method)
        for alias in name + "_", name.replace("canonicalize", "canonize"):
            if alias not in methods and hasattr(BlockMPS, alias):
                setattr(BlockMPS, alias, functools.partialmethod(method, inplace=True))


_adapt_inherited_methods()


def block_mps(train: Train, layout: Layout) -> BlockMPS:
    """A train as a quimb network. It shares no array with the train."""
    bonds = [qtn.rand_uuid() for _ in range(len(layout.sites) + 1)]
    tensors = []
    for n, (site, array) in enumerate(zip(layout.sites, train.arrays)):
        inds = [bonds[n], bonds[n + 1], f"k{site}"]
        if array.ndim == 3:
            array = la.permute(array, 0, 2, 1)
        else:
            array, inds = la.permute(array, 1, 3, 2, 0), [*inds, BLOCK_IND]
        inner = {ind: d for ind, d in zip(inds, array.shape) if ind not in (bonds[0], bonds[-1])}
        data = 1 * array.reshape(tuple(inner.values()))
        tensors.append(qtn.Tensor(data, tuple(inner), layout.site_tag_id.format(site)))
    return qtn.TensorNetwork(tensors, virtual=True).view_as_(
        BlockMPS,
        site_tag_id=layout.site_tag_id,
        site_ind_id="k{}",
        cyclic=False,
        L=layout.L,
        block_ind=BLOCK_IND,
    )


def block_cores(psi: qtn.MatrixProductState) -> tuple[list[np.ndarray], int]:
    """NumPy cores (left, site, right), but (k, left, site, right) at the position returned."""
    if not isinstance(psi, BlockMPS):
        cores = state_cores(psi)
        return [*cores[:-1], cores[-1][None]], len(cores) - 1
    outer: dict[int, tuple[str, ...]] = {site: (psi.site_ind(site),) for site in psi.sites}
    outer[psi.block_site] += (psi.block_ind,)
    cores, n = read_cores(psi, outer), Layout.of(psi).sites.index(psi.block_site)
    cores[n] = cores[n].transpose(2, 0, 1, 3)
    return cores, n


def train_of(psi: qtn.MatrixProductState) -> tuple[Train, float]:
    """A state or block as a NumPy train of order one, and log10 of the factor taken out."""
    train, exponent = Train.orthogonalized(*block_cores(psi))
    return train, float(psi.exponent) + exponent * np.log10(2)
