"""Arrays of other libraries: into NumPy with clear errors, and back."""

import numbers
from typing import Any

import autoray as ar
import numpy as np

from .._core.tensors import Array


def is_foreign(x: Any) -> bool:
    """Return whether results for `x` belong in a library other than NumPy. A list has none."""
    return hasattr(x, "__dlpack__") and not isinstance(x, np.ndarray)


def find_example_array(tn: Any) -> Array:
    """Return an array that shows which library and device the results belong on."""
    return max(tn.arrays, key=is_foreign)


def to_library_of(x: np.ndarray, example: Array) -> Array:
    """Put `x` in the library and on the device of `example`, with the dtype that it has."""
    if not is_foreign(example):
        return x
    converted = ar.do("asarray", np.array(x, order="C"), like=ar.infer_backend(example))
    return ar.do("asarray", converted, dtype=converted.dtype, device=example.device, like=example)


def read_numbers(values: Any, name: str) -> np.ndarray:
    """Return a NumPy array of booleans, integers, or floats that LAPACK takes.

    It may share memory.
    """
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them, as with .filled(0).")
    try:
        array = np.asarray(_copy_to_host(values))
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(
            f"{name} cannot be read as a dense array of numbers ({error}). Convert it to a NumPy "
            "array first."
        ) from error
    if array.dtype == object:
        array = _from_objects(array, name)
    if "float" in array.dtype.name and array.itemsize < 4:
        return array.astype("float32")
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not of {array.dtype}. Convert it.")
    if array.dtype.char in "gG":
        return array.astype(complex if array.dtype.kind == "c" else float)
    return array


def read_finite(values: Any, name: str) -> np.ndarray:
    """Return a NumPy array of finite floats, or raise an error that calls it `name`."""
    array = read_numbers(values, name)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity. Replace those entries.")
    return array.astype(float) if array.dtype.kind in "biu" else array


def _copy_to_host(values: Any) -> Any:
    if ar.infer_backend(values) == "torch":  # NumPy knows neither its lazy views nor its halves
        values = values.detach().resolve_conj().resolve_neg()
        if values.element_size() < (8 if values.is_complex() else 4 * values.is_floating_point()):
            values = values.cfloat() if values.is_complex() else values.float()
    return ar.to_numpy(values) if is_foreign(values) else values


def _from_objects(array: np.ndarray, name: str) -> np.ndarray:
    kinds = set(map(type, array.flat))
    for kind in kinds:
        if kind.__name__ in ("NAType", "NoneType"):
            raise ValueError(f"{name} has missing entries. Fill them, as with .fillna(0).")
        if not issubclass(kind, numbers.Number | np.bool_):
            raise TypeError(f"{name} must be an array of numbers, but holds a {kind.__name__}.")
    try:
        imaginary = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
        return array.astype(complex if imaginary else float)
    except OverflowError as error:
        raise ValueError(f"{name} holds a number beyond floating point. Rescale it.") from error
