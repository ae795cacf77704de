"""A seeded combination of the documented arguments, and its answer by dense linear algebra."""

import functools
import math

import numpy as np
import quimb.operator as qop
import quimb.tensor as qtn
import scipy.linalg
from helpers import dense, product
from specimens import KINDS, normal, pick

import quimb_svd as qs

try:
    import torch
except ImportError:
    torch = None

FOR_VALUES = ["svds"] * 6 + ["norm", "cond", "DMRGSVD", "scan", "pseudospectrum"]
FOR_LEVELS = ["eigsh"] * 5 + ["DMRG", "scan"]


class Question:
    """`options` are as `svds` or `eigsh` takes them, whatever the `entry` point."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        kind = pick(rng, *KINDS)
        self.specimen = specimen = kind(rng, self.sometimes(0.4))
        scale, A = pick(rng, 1.0, 1.0, 1e-5, 1e4), specimen.A
        self.A, self.M = A * scale, specimen.M * scale
        self.rows, self.cols = (
            [A.ind_size(name(n)) for n in range(A.L)] for name in (A.upper_ind, A.lower_ind)
        )
        self.norm = math.sqrt(abs(self.M).sum(0).max() * abs(self.M).sum(1).max()) or 1.0
        if max(self.M.shape) <= 600:
            self.norm = np.linalg.norm(self.M.toarray(), 2) or 1.0
        self.single, self.torch = self.sometimes(0.15), self.sometimes(0.12)
        self.exact_starts = self.sometimes(0.3)
        self.files = pick(rng, None, None, None, "save", "resume", "restart")
        self.eigen = specimen.hermitian and self.sometimes(0.6)
        self.entry = pick(rng, *(FOR_LEVELS if self.eigen else FOR_VALUES))
        if self.entry == "pseudospectrum" and (self.rows != self.cols or specimen.change):
            self.entry = "svds"
        self.options, self.point = {}, 0
        self._choose_values()
        self._choose_method()
        self._choose_space()
        self.listed, self.scale = self.sometimes(0.3), scale
        self.own_methods = self.sometimes(0.5)
        switches = ("single", "torch", "exact_starts", "own_methods", "listed")
        flags = [x for x in switches if getattr(self, x)]
        shown = {n: "…" if n in ("p0", "orthogonal_to") else x for n, x in self.options.items()}
        self.text = (
            f"seed {seed}: {self.entry} {kind.__name__} {self.rows} {shown} {flags} {self.files}"
        )

    def given(self, factor=1):
        """The operator times `factor`, as the user holds it: an MPO, a builder or a list."""
        if (builder := self.specimen.builder) and not (self.single or self.torch):
            terms = [(factor * self.scale * weight, *rest) for weight, rest in builder.terms_raw]
            if not self.listed:
                return qop.SparseOperatorBuilder(terms)
            space = builder.hilbert_space
            return [qop.SparseOperatorBuilder(terms[n::2], hilbert_space=space) for n in (0, 1)]
        if self.specimen.terms and factor * self.scale == 1 and not (self.single or self.torch):
            return self.specimen.terms
        A = self.A * factor
        if not self.listed:
            return self._converted(A)
        # A term that has none of its symmetries comes and goes.
        factors = [normal(np.random.default_rng(0), x, False) for x in zip(self.rows, self.cols)]
        other = qs.operators.from_cores(product(x / np.linalg.norm(x, 2) for x in factors))
        other *= factor * self.norm
        return [*map(self._converted, (0.25 * A, -1 * other, 0.75 * A, other))]

    def _converted(self, A):
        A = A.astype("complex64" if "complex" in A.dtype else "float32") if self.single else A
        if self.torch and torch:
            A.apply_to_arrays(lambda x: torch.tensor(np.array(x)))
        return A

    def sometimes(self, chance):
        return bool(self.rng.random() < chance)

    def _choose_values(self):
        rng, o = self.rng, self.options
        o["k"] = 1 if self.entry in ("norm", "cond", "pseudospectrum") else pick(rng, 1, 1, 2, 3, 6)
        if self.eigen and self.sometimes(0.3):
            o["sigma"] = float(pick(rng, 0, rng.uniform(-1, 1)) * self.norm)
        elif self.eigen:
            o["which"] = pick(rng, "SA", "LA")
        else:
            fixed = {"norm": "LM", "cond": "SM", "pseudospectrum": "SM"}
            o["which"] = fixed.get(self.entry, pick(rng, "LM", "SM"))
        if self.entry == "pseudospectrum":
            self.point = complex(normal(rng, (), self.sometimes(0.7))) * self.norm / 2
        if self.sometimes(0.4) and self.entry != "DMRG":
            o["tol"] = pick(rng, 1e-3, 1e-4) if self.single else pick(rng, 1e-4, 1e-8, 1e-10)
        if self.sometimes(0.25) or self.entry == "DMRG":
            o["value_tol"] = self.norm * (1e-4 if self.single else pick(rng, 1e-5, 1e-9))

    def _choose_method(self):
        rng, o = self.rng, self.options
        methods = ["als", "mals"]
        if self.entry.startswith("DMRG"):
            o["method"] = pick(rng, *methods)
        elif self.sometimes(0.45):
            o["method"] = pick(rng, *methods, *([] if self.eigen else ["als-eig", "mals-eig"]))
        if self.sometimes(0.25):
            o["init"] = "random"
        if self.sometimes(0.03 if o.get("which", "SM") == "SM" else 0.5 if "init" in o else 0.1):
            o["local_solver"] = "arpack"
        if self.sometimes(0.25):
            o["search"] = pick(rng, 0, 0, 2)
        if self.sometimes(0.15):
            o["max_bond"] = pick(rng, 2, 4, 8, 16)
        o["seed"] = int(rng.integers(100))

    def _choose_space(self):
        rng, o, (_, _, _, change, particles, *_) = self.rng, self.options, self.specimen
        self.in_rows, self.in_cols = (np.ones(size, bool) for size in self.M.shape)
        if particles or (change is not None and self.sometimes(0.55)):
            sums = functools.reduce(np.add.outer, map(np.arange, self.cols)).ravel()
            total = particles or int(pick(rng, *sums))
            modulo = None if particles else pick(rng, None, None, 2, 3)
            o["sector"] = qs.Charge(lambda n: np.arange(self.cols[n]), total, modulo)
            self.in_rows, self.in_cols = (
                (sums - total - x) % (modulo or 99) == 0 for x in (change, 0)
            )
        if self.sometimes(0.25):
            o["orthogonal_to"] = [self._state() for _ in range(pick(rng, 1, 2))]
        if self.sometimes(0.25):
            o["p0"] = self._state()

    def _state(self):
        """A basis state or a sum of many, in the sector or not."""
        allowed = np.flatnonzero(self.in_cols | self.sometimes(0.25))
        places = self.rng.choice(allowed, pick(self.rng, 1, 5, 20))
        vector = np.zeros(len(self.in_cols), complex if self.sometimes(0.3) else float)
        vector[places] = normal(self.rng, len(places), np.iscomplexobj(vector))
        if len(self.cols) == 1:
            return qtn.MatrixProductState([vector])
        return qtn.MatrixProductState.from_dense(vector, self.cols, cutoff=1e-28)

    @functools.cached_property
    def block(self):
        """The dense matrix on the sector."""
        block = self.M[self.in_rows][:, self.in_cols].toarray()
        return self.point * np.eye(len(block)) - block if self.entry == "pseudospectrum" else block

    @functools.cached_property
    def excluded(self):
        """Orthonormal columns for what lies of `orthogonal_to` in the sector."""
        columns = [dense(x)[self.in_cols] for x in self.options.get("orthogonal_to", [])]
        return _span(np.hstack([np.zeros((self.in_cols.sum(), 0)), *columns]), 1e-9)

    def spaces(self, which):
        """Orthonormal bases for where U and V may lie, as the guide states them."""
        B, X = self.block, self.excluded
        if which == "SM" and len(B) < len(B.T):
            return _complement(_span(B @ X, 1e-11 * self.norm)), np.eye(len(B.T))
        return _complement(X) if self.eigen else np.eye(len(B)), _complement(X)

    def answer(self, which=None):
        """All the values, with the best first."""
        which = which or self.options.get("which")
        left, right = self.spaces(which)
        if not (B := left.conj().T @ self.block @ right).size:
            return np.zeros(0)
        values = np.linalg.eigvalsh(B) if self.eigen else scipy.linalg.svdvals(B)[::-1]
        if "sigma" in self.options:
            return values[abs(values - self.options["sigma"]).argsort()]
        return values if which in ("SA", "SM") else values[::-1]


def _span(columns, least):
    if not columns.size:
        return columns[:, :0]
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > least]


def _complement(basis):
    return scipy.linalg.null_space(basis.conj().T) if basis.size else np.eye(len(basis))
