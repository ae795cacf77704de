"""The projected operator of a sum of local terms, without its identities.

::

    ╭─ │   │         │   │ ─╮        ╭─ │ ─╮
    L──W   │    +    │   W──R   +    L──A──R      the last only for terms that pass the site
    ╰─ x ──╯         ╰── x ─╯        ╰─ x ─╯

In regular form, and with the same frames on both sides, one channel of each environment is the
identity. All terms that end on or before the site then make one matrix, and all that begin on or
after it another. For the Heisenberg chain that is 2.5 times fewer multiplications.
"""

import numpy as np

from ..arrays import Array
from ..arrays import linalg as la
from .mpo import MPO
from .projected import Env, Projected, kron_sum
from .reduction import noise_level, row_basis


class LocalSum(Projected):
    def __init__(self, mpo: MPO, sites: slice, left: Env, right: Env) -> None:
        super().__init__(mpo, sites, left, right)
        assert mpo.ends
        (first, last), cores = mpo.ends, mpo.cores[sites]
        # An identity channel is 1 in true units, so this is what it holds in the environment's.
        on_left, on_right = 2.0**-left.exponent, 2.0**-right.exponent
        self._ending = kron_sum(left.array, cores[0][..., last]) * on_right
        starting = la.permute(cores[-1][first], 2, 0, 1) * on_left
        if len(cores) == 1:
            starting = (
                starting
                * la.like(np.arange(len(starting)) != last % len(starting), starting)[:, None, None]
            )
        else:
            inner = cores[0][first, :, :, 1:-1], cores[1][1:-1, :, :, last]
            link = inner[0].reshape(-1, len(inner[1])) @ inner[1].reshape(len(inner[1]), -1)
            i, j = cores[0].shape[1], cores[1].shape[1]
            link = la.permute(link.reshape(i, i, j, j), 0, 2, 1, 3).reshape(i * j, i * j)
            self._link = link * (on_left * on_right)
        r, j = len(right.array), starting.shape[2]
        both = kron_sum(right.array, starting).reshape(r, j, r, j)
        self._starting = la.permute(both, 3, 2, 1, 0).reshape(j * r, j * r)
        self._passing = None
        if len(cores) == 1 and mpo.reach != 1:
            passing, ins, outs = _passing(mpo)
            n = sites.start
            if len(ins[n]):
                envs = (Env(x @ env.array, 0) for x, env in [(ins[n], left), (outs[n], right)])
                self._passing = Projected(passing, sites, *envs)

    @staticmethod
    def pays(mpo: MPO, sites: slice) -> bool:
        if not mpo.ends or sites.start == 0 or sites.stop >= len(mpo):
            return False
        a, d, _, b = mpo.cores[sites.start].shape
        if sites.stop > sites.start + 1:
            return mpo.reach == 1 and b > 2 and d <= a
        return d + (0 if mpo.reach == 1 else len(_passing(mpo)[1][sites.start])) <= a

    def __call__(self, x: Array) -> Array:
        k, left, right = len(x), len(self._ending), len(self._starting)
        image = (self._ending @ x.reshape(k, left, -1)).reshape(k, -1)
        image += (x.reshape(-1, right) @ self._starting).reshape(k, -1)
        if len(self.gates) > 1:
            image += (
                self._link @ x.reshape(k * len(self.left.array), len(self._link), -1)
            ).reshape(k, -1)
        elif self._passing:
            image += self._passing(x)
        return image

    def reduced_left(self) -> Array:
        return self._ending


def _passing(mpo: MPO) -> tuple[MPO, list[Array], list[Array]]:
    """The blocks A on as few channels as they need, and the maps from both bonds to those."""
    if "passing" not in mpo.cache:
        cores, ins, outs = list[Array](), list[Array](), list[Array]()
        for core in mpo.cores:
            inner = la.in_double(core)
            noise = noise_level(mpo) * abs(inner).max()
            inner[[0, -1]] = inner[..., [0, -1]] = 0
            rows, _ = row_basis(inner.reshape(len(inner), -1).T, noise)
            cols, _ = row_basis(inner.reshape(-1, inner.shape[3]), noise)
            inner = np.tensordot(rows.conj(), inner @ la.dag(cols), 1)
            for found, x in (cores, inner), (ins, rows), (outs, cols):
                found.append(la.like(x, core))
        mpo.cache["passing"] = MPO(cores), ins, outs
    return mpo.cache["passing"]
