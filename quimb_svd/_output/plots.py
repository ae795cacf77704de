"""Figures. matplotlib is an extra, and is imported only here."""

import importlib
import numbers
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.tensors import to_host
from .._input.extras import require
from .display import list_charge_labels

MOST_LABELS = 6
_NAMES = {"eigen": "eigenvalue", "svd": "singular value"}
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
_HALF_SWEEP = "half sweep (1 is the start)"


def pyplot(*others: str) -> Any:
    for module in "matplotlib", *others:
        require(module, "plot")
    return importlib.import_module("matplotlib.pyplot")


def _make_figure(side: int, size: tuple[float, float]) -> tuple[Any, Any]:
    plt = pyplot()
    figure, axes = plt.subplots(side, side, figsize=size, layout="constrained")
    if "inline" in plt.get_backend():
        plt.close(figure)  # or a notebook would show it twice
    return figure, axes


def draw_result(result: Any) -> Any:
    figure, axes = _make_figure(2, (9.5, 6))
    for draw, ax in zip((_draw_spectrum, _draw_history, _draw_bonds, _draw_convergence), axes.flat):
        draw(ax, result)
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.grid(alpha=0.25)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize="small", **(_BESIDE if draw is _draw_history else {}))
    return figure


def _draw_spectrum(ax: Any, result: Any) -> None:
    values, errors, resolved = map(
        to_host, (_read_values(result), result.value_errors, result.resolved)
    )
    ax.set(title="Values and their errors", xlabel="j", ylabel=_NAMES[result.kind])
    if _overflows(result):
        values, errors = to_host(result.log_s) / np.log(10), np.zeros(len(values))
        ax.set_ylabel("log₁₀ of the singular value")
    else:
        _choose_scale(ax, values, result.kind)
    j = np.arange(len(values))
    proven = j < getattr(result, "certified", 0)
    others = {"mfc": "white", "label": "not certified"} if result.kind == "svd" else {}
    for chosen, style in [
        (proven, {"marker": "o", "label": "certified"}),
        (~proven & resolved, {"marker": "o", **others}),
        (~proven & ~resolved, {"marker": "v", "mfc": "white", "label": "unresolved"}),
    ]:
        if chosen.any():
            ax.errorbar(
                j[chosen], values[chosen], errors[chosen], ls="", c="C0", capsize=6, **style
            )
    if any(labels := list_charge_labels(result)):
        ax.set_title("Values, with their errors and charges")
        turn = 90 if len("".join(labels)) > 45 else 0
        style = {"textcoords": "offset points", "ha": "center", "size": "small"}
        for label, point in zip(labels, zip(j, values + errors)):
            ax.annotate(label, point, (0, 7), rotation=turn, **style)
    ax.margins(0.12, 0.22)


def _read_values(result: Any) -> Any:
    return result.w if result.kind == "eigen" else result.s


def _overflows(result: Any) -> bool:
    if result.kind == "eigen":
        return False
    s = to_host(result.s)
    return bool(np.any(np.isfinite(to_host(result.log_s)) & ((s == 0) | np.isinf(s))))


def _choose_scale(ax: Any, values: np.ndarray, kind: str) -> None:
    finite = values[np.isfinite(values)]
    if kind == "svd" and finite.size and 0 < finite.min() < finite.max() / 20:
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)


def _draw_history(ax: Any, result: Any) -> None:
    ax.set(title="Values along the way", xlabel=_HALF_SWEEP, ylabel=_NAMES[result.kind])
    table = np.full((len(result.history), len(result.residuals)), np.nan)
    for row, record in zip(table, result.history):
        row[: len(record.values)] = record.values[: len(row)]
    if _overflows(result):
        ax.text(0.5, 0.5, "beyond floating point", ha="center", transform=ax.transAxes)
        return
    _choose_scale(ax, table, result.kind)
    for column, style in zip(table.T, _choose_line_styles(result.kind, table.shape[1])):
        ax.plot(np.arange(len(table)) + 1, column, ".-", **style)


def _choose_line_styles(kind: str, k: int) -> list[dict[str, Any]]:
    """Many lines get a scale of colours, of which the legend names a few."""
    labels = [f"{'w' if kind == 'eigen' else 's'}[{j}]" for j in range(k)]
    if k <= MOST_LABELS:
        return [{"label": label} for label in labels]
    colors = pyplot().get_cmap("viridis")(np.linspace(0, 0.9, k))
    named = np.linspace(0, k - 1, 4).astype(int)
    return [{"color": colors[j], "label": labels[j] if j in named else None} for j in range(k)]


def _draw_convergence(ax: Any, result: Any) -> None:
    ax.set(title="Convergence", xlabel=_HALF_SWEEP, ylabel="relative residual", yscale="log")
    points = [(n, r.residual, r.measured) for n, r in enumerate(result.history, 1)]
    points.append((len(points), result.residual, True))
    for measured, style, label in (False, ".--", "local estimate"), (True, "o", "measured"):
        if chosen := [(n, max(r, 1e-17)) for n, r, kind in points if kind == measured]:
            ax.plot(*zip(*chosen), style, color="C0", label=label)
    if 0 < result.tol < np.inf:
        ax.axhline(result.tol, color="gray", lw=1, label="tol")


def _draw_bonds(ax: Any, result: Any) -> None:
    ax.set(title="Bond sizes", xlabel="bond", ylabel="size")
    for name, style in ("U", "-"), ("V", "--"):
        if (block := getattr(result, name, None)) is not None:
            sites = list(block.gen_sites_present())
            sizes = [block[a].shared_bond_size(block[b]) for a, b in pairwise(sites)]
            ax.plot(sizes, style, drawstyle="steps-mid", label=name)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="y", integer=True)


def draw_scan(
    parameters: list, values: np.ndarray, errors: np.ndarray, unsure: np.ndarray, kind: str
) -> Any:
    figure, ax = _make_figure(1, (6.2, 3.8))
    numeric = all(isinstance(x, numbers.Real) for x in parameters)
    x = np.array(parameters if numeric else range(len(parameters)), float)
    order, failed = x.argsort(), np.isnan(values).all(1)
    for j, style in enumerate(_choose_line_styles(kind, values.shape[1])):
        (line,) = ax.plot(x[order], values[order, j], ".-", **style)
        ax.errorbar(x, values[:, j], errors[:, j], fmt="none", color=line.get_color())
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
    ax.legend(frameon=False, fontsize="small", **_BESIDE)
    if not numeric and len(x) <= 12:
        ax.set_xticks(x, [str(parameter)[:16].replace("$", r"\$") for parameter in parameters])
    ax.set(xlabel="parameter", ylabel=_NAMES[kind])
    ax.grid(alpha=0.25)
    return figure


def draw_contours(points: np.ndarray, s: np.ndarray, doubtful: np.ndarray, levels: Any) -> Any:
    figure, ax = _make_figure(1, (5.6, 4.2))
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
