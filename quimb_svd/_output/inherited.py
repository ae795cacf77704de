"""Making the methods that a `BlockMPS` inherits from quimb right for k vectors, or refuse."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import quimb.tensor as qtn


def make_refusal(name: str) -> TypeError:
    return TypeError(
        f"{name} is for a single state, and a BlockMPS holds k of them. Use it on vector(j)."
    )


def _make_refusing_method(name: str) -> Callable:
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        if self.block_ind in self.ind_map:
            raise make_refusal(name)
        return getattr(qtn.MatrixProductState, name)(self, *args, **kwargs)  # no block in it

    method.__doc__ = "Not available on a block. Use it on ``vector(j)``."
    return method


def _list_single_state_methods(cls: type) -> set[str]:
    """Return all that quimb defines for states, so that its future methods are refused too."""
    safe = ("site_ind", "reindex", "reset_cached", "gen_inds", "phys_dim", "gate_with_op_lazy")
    general = """norm make_norm overlap make_overlap amplitude singular_values distance item
        distance_normalized fit fit_ normalize_simple largest_element
        canonize_cyclic __matmul__ __rmatmul__
        __add__ __radd__ __sub__ __rsub__ __iadd__ __isub__ swap_sites_with_compress
        swap_sites_with_compress_ swap_site_to swap_site_to_"""
    states = [c for c in cls.__mro__[1:] if c.__name__.endswith(("State", "Vector"))]
    names = {name for c in states for name in vars(c) if not name.startswith(("_", "from_", *safe))}
    names = {name for name in names if inspect.isfunction(getattr(cls, name))}
    return (names | set(general.split())) - {"gate", "gate_", *vars(cls)}


def _guard(name: str, argument: str, for_one_state: Callable[[Any, dict], bool]) -> Callable:
    """Wrap an inherited method so that it refuses those arguments that would mix the vectors."""
    inherited = getattr(qtn.MatrixProductState, name)

    @functools.wraps(inherited)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        given = inspect.signature(inherited).bind(self, *args, **kwargs).arguments | kwargs
        if self.block_ind in self.ind_map and for_one_state(self, given):
            raise make_refusal(f"{name} {argument}")
        return inherited(self, *args, **kwargs)

    return method


def _wrap_reduction(name: str) -> Callable:
    """Wrap an inherited method so that it gives a plain state if it removes the block index."""
    inherited = getattr(qtn.MatrixProductState, name)

    @functools.wraps(inherited)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        tn = inherited(self, *args, **kwargs)
        return tn if self.block_ind in tn.ind_map else tn.view_as_(qtn.MatrixProductState)

    return method


def _normalizes(block: Any, given: dict) -> bool:
    return bool(given.get("normalize")) and block.k > 1


def _sums_the_block(block: Any, given: dict) -> bool:
    sides = given["left_inds"], given.get("right_inds")
    return sides[1] is not None and block.k > 1 and block.block_ind not in (*sides[0], *sides[1])


def adapt_inherited(cls: type) -> None:
    methods = {name: _make_refusing_method(name) for name in _list_single_state_methods(cls)}
    for name in "aslinearoperator", "split":
        methods[name] = _guard(name, "without the block index", _sums_the_block)
    for name in "left_canonicalize", "right_canonicalize":
        methods[name] = _guard(name, "with normalize=True", _normalizes)
    for name in "isel", "sum_reduce", "vector_reduce":
        methods[name] = _wrap_reduction(name)
    for name, method in methods.items():
        setattr(cls, name, method)
        for alias in name + "_", name.replace("canonicalize", "canonize"):
            if alias not in methods and hasattr(cls, alias):
                setattr(cls, alias, functools.partialmethod(method, inplace=True))
