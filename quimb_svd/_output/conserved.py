"""The charges of an operator, as a result holds them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._core.networks import MPO
from .._core.prepare import detect_charges
from .._core.tensors import manage_threads


class Conserved(Sequence):
    """A list with no totals, made when it is first read.

    In a gauge that mixes channels, making sure of the charges can take as long as a short run.
    """

    def __init__(self, mpo: MPO, allowed: float) -> None:
        self._mpo: MPO | None = replace(mpo)  # without its caches
        self._allowed, self._entries = allowed, list[dict[str, Any]]()
        if mpo.charges:
            self._read()

    def _read(self) -> list[dict[str, Any]]:
        if (mpo := self._mpo) is None:
            return self._entries
        with manage_threads():
            charged = detect_charges(mpo, self._allowed)
        if charged and charged.charges:
            sites = charged.charges.sites
            self._entries = [
                {"onsite": [x.charges[:, n].tolist() for x in sites], "modulo": modulo or None}
                for n, modulo in enumerate(sites[0].moduli.tolist())
            ]
        self._mpo = None
        return self._entries

    def __len__(self) -> int:
        return len(self._read())

    def __getitem__(self, n: Any) -> Any:
        return self._read()[n]

    def __reduce__(self) -> tuple:
        return list, (self._read(),)
