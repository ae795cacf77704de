"""The tangent space of one MPS: all that a change of any one of its tensors reaches.

::

     Σ   >──>──□──<──<        Each □ is orthogonal to the isometry > of its site, except on the
     n   │  │  │  │  │        last. So the entries of all of them are orthonormal coordinates.
               n

It is for dense NumPy tensors on small bonds.
"""

import math

import numpy as np

from .. import tensors as tn
from ..tensors import linalg as la
from .compression import canonicalize
from .effective import Env
from .isometries import share_isometries
from .mpo import MPO
from .mps import MPS


class TangentSpace:
    """The tangent space at the sum of some vectors. Here the block of every MPS is last."""

    def __init__(self, V: MPS) -> None:
        self.left, centre = V.left, V.block.sum(0)
        self.mirrored, self.carries = list[np.ndarray](), list[np.ndarray]()
        for isometry in V.left[::-1]:
            basis, carry = tn.qr(tn.mirror(centre))
            self.mirrored.append(basis)
            self.carries.insert(0, carry)
            centre = isometry @ carry.T
        # The columns of a unitary on each site: first those of its isometry, and then the others.
        self.kept = [*(x.shape[2] for x in V.left), 0]
        self.unitaries = [*map(_complete, [*V.left, V.block[0, ..., :0]])]
        self.bonds = [*(x.shape[2] for x in self.mirrored[::-1]), 1]
        others = (x.shape[2] - kept for x, kept in zip(self.unitaries, self.kept))
        self.sizes = [count * bond for count, bond in zip(others, self.bonds)]
        self.dimension = sum(self.sizes)

    def to_coordinates(self, V: MPS) -> np.ndarray:
        """Return the coordinates of the vectors' parts in this space, as columns."""
        centres = [V.block]
        for ours, theirs in zip(self.mirrored, V.left[::-1]):
            rest = np.einsum("klir,rib->klb", centres[0], ours.conj())
            centres.insert(0, theirs @ rest[:, None])
        envs = [np.ones((1, 1))]
        for ours, theirs in zip(self.left, V.left):
            envs.append(tn.project(ours, tn.dot(envs[-1], theirs)))
        parts = [
            tn.project_block(unitary, tn.dot_block(env, centre))[:, kept:]
            for unitary, kept, env, centre in zip(self.unitaries, self.kept, envs, centres)
        ]
        return np.hstack([tn.to_rows(x) for x in parts]).T

    def to_vectors(self, coordinates: np.ndarray) -> MPS:
        """Return the vectors that have these columns as coordinates. Each has twice the bond."""
        vectors = share_isometries(*map(self._to_vector, coordinates.T))
        return vectors[0].with_rows(np.vstack([x.rows for x in vectors]))

    def to_product(self, coordinates: np.ndarray) -> MPS:
        """At a product state, return the one in which each site has made its own change."""
        *changes, last = self._split_changes(coordinates)
        sites = (x + change / carry for x, change, carry in zip(self.left, changes, self.carries))
        *left, last = (x / la.norm(x) for x in (*sites, last))
        return MPS(left, last[None], [])

    def _split_changes(self, coordinates: np.ndarray) -> list[np.ndarray]:
        """Return the change of each site's tensor."""
        parts = np.split(coordinates, np.cumsum(self.sizes))
        return [
            unitary[..., kept:] @ part.reshape(-1, bond)
            for unitary, kept, bond, part in zip(self.unitaries, self.kept, self.bonds, parts)
        ]

    def _to_vector(self, coordinates: np.ndarray) -> MPS:
        """Return the sum of all one-site changes as an MPS of one vector."""
        changes = self._split_changes(coordinates)
        # The first half of each bond is for the terms whose change is still to come.
        rights = [changes[0][:0], *map(tn.mirror, self.mirrored[::-1])]
        *cores, last = map(np.concatenate, zip(changes, rights))
        for n, isometry in enumerate(self.left):
            unchanged = np.pad(isometry, [(0, len(rights[n])), (0, 0), (0, 0)])
            cores[n] = np.concatenate([unchanged, cores[n]], 2)
        left, carry = canonicalize(cores)
        return MPS(left, tn.dot(carry, last)[None], [])

    def project(self, mpo: MPO) -> np.ndarray:
        """Return the lower triangle of an operator in this space, in units of ``2**mpo.exponent``.

        Each basis vector's environment is carried to the end, so it costs the square of the length.
        """
        rights = [Env.edge(mpo.mirror).tensor]
        for site_tensor, x in zip(mpo.mirror.site_tensors, self.mirrored):
            rights.insert(0, tn.project(x, tn.contract_left(rights[0], [site_tensor], x[None])[0]))
        matrix = np.zeros((self.dimension, self.dimension), self.left[0].dtype)
        env = Env.edge(mpo).tensor
        carried = env[..., None, :0]  # (bra, channel, ket, basis vector)
        sites = zip(
            mpo.site_tensors, self.unitaries, self.kept, rights, [env, *self.mirrored[::-1]]
        )
        for site_tensor, unitary, kept, right, ket in sites:
            (u, d, _), first = unitary.shape, carried.shape[3]
            applied = tn.contract_left(env, [site_tensor], unitary[None])[0]
            products = np.einsum("uiwo,bc->uiwcob", applied[..., kept:], la.eye(len(right), env))
            products = products.reshape(*products.shape[:4], math.prod(products.shape[4:]))
            if first:
                earlier = tn.mirror(ket).reshape(carried.shape[2], -1).T @ carried
                earlier = site_tensor.matrix @ earlier.reshape(u, site_tensor.matrix.shape[1], -1)
                products = np.concatenate(
                    [earlier.reshape(*products.shape[:4], first), products], 4
                )
            if count := products.shape[4]:
                closed = right.reshape(len(right), -1) @ products.reshape(u, d, -1, count)
                matrix[first:count, :count] = tn.project(unitary, closed)[kept:].reshape(-1, count)
            if kept:
                env = tn.project(unitary[..., :kept], applied[..., :kept])
                carried = tn.project(unitary[..., :kept], products) if count else carried
        return matrix


def _complete(isometry: np.ndarray) -> np.ndarray:
    """Extend an isometry to a unitary whose first columns are its own."""
    l, d, kept = isometry.shape
    columns = isometry.reshape(l * d, kept)
    others = np.linalg.qr(columns, "complete")[0][:, kept:]
    return np.hstack([columns, others]).reshape(l, d, l * d)
