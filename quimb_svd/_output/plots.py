"""Figures. matplotlib is an extra, and is imported only here."""

import importlib
import numbers
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.tensors import host
from .._input.extras import require


def pyplot(*others: str) -> Any:
    for module in "matplotlib", *others:
        require(module, "plot")
    return importlib.import_module("matplotlib.pyplot")


def _figure(columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    plt = pyplot()
    figure, axes = plt.subplots(1, columns, figsize=size, layout="constrained")
    if "inline" in plt.get_backend():
        plt.close(figure)  # or a notebook would show it twice
    return figure, axes


def result_figure(result: Any) -> Any:
    figure, axes = _figure(3, (10.5, 3.1))
    for draw, ax in zip((_spectrum, _convergence, _bonds), axes):
        draw(ax, result)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.grid(alpha=0.25)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize="small")
    return figure


def _spectrum(ax: Any, result: Any) -> None:
    ax.set(title="Spectrum", xlabel="j")
    if result.kind == "eigen":
        ax.plot(host(result.w), "o")
        ax.set_ylabel("eigenvalue")
        return
    s, logs, resolved = host(result.s), host(result.log_s), host(result.resolved)
    if np.any(np.isfinite(logs) & ((s == 0) | np.isinf(s))):
        s = logs / np.log(10)
        ax.set_ylabel("log₁₀ of the singular value")
    else:
        wide = s.min() > 0 and s.max() > 20 * s.min()
        ax.set(ylabel="singular value", yscale="log" if wide else "linear")
    j = np.arange(len(s))
    proven = j < result.certified
    for chosen, style, label in [
        (proven, {"marker": "o"}, "certified"),
        (~proven & resolved, {"marker": "o", "mfc": "none"}, "not certified"),
        (~proven & ~resolved, {"marker": "v", "mfc": "none"}, "may be zero"),
    ]:
        if chosen.any():
            ax.plot(j[chosen], s[chosen], ls="", color="C0", label=label, **style)


def _convergence(ax: Any, result: Any) -> None:
    ax.set(title="Convergence", xlabel="half sweep", ylabel="relative residual", yscale="log")
    points = [(n, r.residual, r.measured) for n, r in enumerate(result.history, 1)]
    points.append((len(points), result.residual, True))
    for measured, style, label in (False, ".--", "local estimate"), (True, "o", "measured"):
        if chosen := [(n, max(r, 1e-17)) for n, r, kind in points if kind == measured]:
            ax.plot(*zip(*chosen), style, color="C0", label=label)
    if 0 < result.tol < np.inf:
        ax.axhline(result.tol, color="gray", lw=1, label="tol")


def _bonds(ax: Any, result: Any) -> None:
    ax.set(title="Bond sizes", xlabel="bond", ylabel="size")
    for name, style in ("U", "-"), ("V", "--"):
        if (block := getattr(result, name, None)) is not None:
            sites = list(block.gen_sites_present())
            sizes = [block[a].shared_bond_size(block[b]) for a, b in pairwise(sites)]
            ax.plot(sizes, style, drawstyle="steps-mid", label=name)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="y", integer=True)


def scan_figure(parameters: list, values: np.ndarray, unsure: np.ndarray, eigen: bool) -> Any:
    figure, ax = _figure(1, (5.6, 3.8))
    numeric = all(isinstance(x, numbers.Real) for x in parameters)
    x = np.array(parameters if numeric else range(len(parameters)), float)
    order, failed = x.argsort(), np.isnan(values).all(1)
    ax.plot(x[order], values[order], ".-")
    if (doubtful := unsure & ~failed).any():
        ax.plot(
            np.repeat(x[doubtful], values.shape[1]),
            values[doubtful].ravel(),
            "rx",
            label="doubtful",
        )
    if failed.any():
        ax.plot(
            x[failed],
            0.03 + 0 * x[failed],
            "k^",
            transform=ax.get_xaxis_transform(),
            label="failed",
        )
    if unsure.any():
        ax.legend(fontsize="small")
    if not numeric and len(x) <= 12:
        ax.set_xticks(x, [str(parameter)[:16].replace("$", r"\$") for parameter in parameters])
    ax.set(xlabel="parameter", ylabel="eigenvalue" if eigen else "singular value")
    ax.grid(alpha=0.25)
    return figure


def contour_figure(points: np.ndarray, s: np.ndarray, doubtful: np.ndarray, levels: Any) -> Any:
    figure, ax = _figure(1, (5.6, 4.2))
    logs = np.log10(np.maximum(s, 1e-16 * (np.nanmax(s, initial=0) or 1)))
    if points.ndim == 2 and min(points.shape) > 1:
        shades = ax.contourf(points.real, points.imag, logs, levels=levels)
        ax.contour(shades, colors="white", linewidths=0.4, linestyles="solid")
    else:
        shades = ax.scatter(points.real, points.imag, c=logs)
    if doubtful.any():
        ax.plot(points[doubtful].real, points[doubtful].imag, "rx", label="doubtful")
        ax.legend(fontsize="small")
    figure.colorbar(shades, label="log₁₀ of the smallest singular value of z − A")
    ax.set(xlabel="Re z", ylabel="Im z", title="Pseudospectrum")
    return figure
