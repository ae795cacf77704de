"""A result's fields as the header and arrays of a file, and back from every version of those."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import autoray as ar
import numpy as np

from .._core.networks import MPS
from .._core.run import Record
from .._core.tensors import linalg as la
from .._input.cores import Layout
from .._input.fingerprint import PROBES
from .block_mps import BlockMPS, make_block_mps, read_block_cores
from .files import Contents

LONGEST = 10**7
"""A saved chain may be this long. quimb visits every site of it, even those with no tensor."""
CHANGED = "This result cannot be saved, since it was changed in place."


def encode_result(result: Any) -> Contents:
    """Return what a file holds of a result. It raises if changed vectors would make `load` fail."""
    header: dict[str, Any] = {"kind": result.kind, "plain": {}, "blocks": {}}
    arrays: dict[str, Any] = {}
    for name in (x.name for x in fields(result)):
        value = getattr(result, name)
        if name in ("U", "V"):
            if not (isinstance(value, BlockMPS) and value.block_ind in value.ind_map):
                raise ValueError(f"{CHANGED} {name} has lost its block index. Change a copy.")
            mps = read_block_cores(value)
            arrays |= number_tensors(name, mps.tensors)
            header["blocks"][name] = Layout.of(value)._asdict() | {
                "position": len(mps.left),
                "site_ind_id": value.site_ind_id,
                "exponent": float(value.exponent),
            }
        elif name == "history":
            header[name] = [asdict(r) | {"values": r.values.tolist()} for r in value]
        elif isinstance(value, str | int | float | np.generic | None):
            header["plain"][name] = value
        elif isinstance(value, Sequence):
            header["plain"][name] = list(value)
        else:
            arrays[name] = ar.to_numpy(value)
    try:
        _read_blocks(contents := Contents(header, arrays))
    except ValueError as error:
        raise ValueError(f"{CHANGED} {error} Change a copy.") from error
    return contents


def decode_result(contents: Contents) -> dict[str, Any]:
    """Return the fields of a result, in their present form."""
    header, arrays = contents
    # Version 2 wrote some scalars as arrays.
    found = {n: x if x.ndim else x.item() for n, x in arrays.items() if "." not in n}
    for name, (mps, layout) in _read_blocks(contents).items():
        block = found[name] = make_block_mps(mps, layout)
        info = header["blocks"][name]
        block.site_ind_id, block.exponent = info["site_ind_id"], info["exponent"]
    found["history"] = [
        Record(**r | {"values": np.array(r["values"]), "bonds": tuple(r["bonds"])})
        for r in header["history"]
    ]
    found = header["plain"] | found
    return _fill_in_version_1(found) if header["version"] == 1 else found


def number_tensors(name: str, tensors: Sequence[Any]) -> dict[str, Any]:
    """Return the tensors of a chain, under the names that they have in a file."""
    return {f"{name}.{n}": x for n, x in enumerate(tensors)}


def _read_blocks(contents: Contents) -> dict[str, tuple[MPS, Layout]]:
    """Return U and V, once all their shapes are seen to fit together."""
    (header, arrays), blocks = contents, {}
    shapes = {x.shape for n, x in arrays.items() if "." not in n and n != "_probes" and x.ndim}
    for name, info in header["blocks"].items():
        cores, n = [arrays[f"{name}.{n}"] for n in range(len(info["sites"]))], info["position"]
        mps = MPS(cores[:n], cores[n], cores[n + 1 :])
        blocks[name] = mps, Layout(tuple(info["sites"]), info["L"], info["site_tag_id"])
        _check_train(*blocks[name])
        shapes.add((len(mps.block),))
    if len(shapes) > 1 or len({layout.sites for _, layout in blocks.values()}) > 1:
        raise ValueError("The values and the vectors differ in their number or their sites.")
    if np.shape(arrays.get("_probes", ())) not in ((0,), (PROBES,)):
        raise ValueError("The number of probes is wrong.")
    if not all(x.ndim or n in ("converged", "_searched", "residual") for n, x in arrays.items()):
        raise ValueError("A number stands in the place of an array.")
    return blocks


def _check_train(mps: MPS, layout: Layout) -> None:
    shapes = [x.shape for x in (*mps.left, mps.block[0], *mps.right)]
    chained = [1, *(shape[-1] for shape in shapes)] == [*(shape[0] for shape in shapes), 1]
    if not (chained and all(len(shape) == 3 and all(shape) for shape in shapes)):
        raise ValueError("The cores do not form a chain.")
    if any(x.dtype.kind not in "fc" for x in mps.tensors):
        raise ValueError("The cores do not hold numbers.")
    places = [-1, *layout.sites, layout.L]
    if len(shapes) != len(layout.sites) or layout.L > LONGEST or places != sorted(set(places)):
        raise ValueError("The sites do not lie on a chain.")


def _fill_in_version_1(found: dict[str, Any]) -> dict[str, Any]:
    """Add the fields that version 1 lacks. A value errs by at most its residual and rounding."""
    values, residuals = abs(found["s"] if "s" in found else found["w"]), found["residuals"]
    norm = la.length(residuals) / found["residual"] if found["residual"] else values.max()
    errors = (residuals + 10 * la.eps(values) * norm).astype(values.dtype)
    added = {"evidence": "unchecked", "value_errors": errors, "resolved": values > errors}
    asked = {"_sector": [], "_conserved": [], "_excluded": 0, "_index_names": ["k{}", "b{}"]}
    return added | {"_blurred": False, "_probes": np.zeros(0), **asked} | found
