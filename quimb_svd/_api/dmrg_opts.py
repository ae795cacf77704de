"""What becomes of quimb's ``opts`` and cutoff modes."""

import math
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import quimb.tensor as qtn

from .._core.run import Target
from .._input.checks import check_choice, check_number, check_whole
from .dmrg_solver import EnergyChangeRule

MEANINGFUL = {
    "default_sweep_sequence": "RL",
    "bond_compress_cutoff_mode": "sum2",
    "local_eig_tol": None,
    "local_eig_maxiter": None,
}
CUTOFF_POWERS = {"sum2": 1, "rsum2": 1, "abs": 2, "rel": 2, "sum1": 2, "rsum1": 2}
"""A cutoff on the singular values is taken as the root of a discarded weight."""


def make_default_opts(cyclic: bool) -> dict[str, Any]:
    """Return all of quimb's entries, so that a script can read any, with our own defaults."""
    return sys.modules[qtn.DMRG.__module__].get_default_opts(cyclic) | MEANINGFUL


def read_cutoff_power(mode: Any, name: str) -> int:
    """Return the power that turns a cutoff in one of quimb's modes into a discarded weight."""
    return CUTOFF_POWERS[check_choice(mode, name, CUTOFF_POWERS)]


def make_target(opts: dict[str, Any], tol: float) -> Target:
    """Return the target of sweeps that stop when the energies change by less than `tol`."""
    reduction, steps = opts["local_eig_tol"], opts["local_eig_maxiter"]
    rule = EnergyChangeRule(
        read_cutoff_power(opts["bond_compress_cutoff_mode"], "bond_compress_cutoff_mode"),
        reduction and check_number(reduction, "local_eig_tol", 1),
        steps and check_whole(steps, "local_eig_maxiter", 1),
    )
    return Target(rule, math.inf, value_tol=tol)


def list_vain_changes(opts: dict[str, Any], before: dict[str, Any]) -> list[str]:
    """Return the entries that were changed since `before`, although they have no effect here."""
    return [key for key in opts.keys() - MEANINGFUL.keys() if opts[key] != before.get(key, ...)]


def warn_ignored(names: Iterable[str], stacklevel: int) -> None:
    if names := sorted(names):
        text = f"Ignored, since it has no meaning in quimb_svd: {', '.join(names)}."
        warnings.warn(text, stacklevel=stacklevel + 1)
