"""Compact views of results, as text and as HTML."""

import html
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.prepare import ROUNDING_MARGIN
from .._core.tensors import to_host

MOST_ROWS, MOST_CHARGES = 20, 3
ENDS = {"LM": "largest", "SM": "smallest", "SA": "lowest", "LA": "highest", "nearest": "nearest"}


class View(NamedTuple):
    """What is shown of a result, whether as text or as HTML."""

    title: str
    table: list[list[str]]
    """This has a row of headings, and then the entries."""
    notes: list[str]


def _format_number(value: float, log: float) -> str:
    """Format a singular value, from its logarithm if it has left the floating-point range."""
    if 0 < value < math.inf or log == -math.inf:
        return f"{value:.12g}"
    power, rest = divmod(log / math.log(10), 1)
    return f"{10**rest:.8f}e{int(power):+d}"


def _charge(total: float | None, entry: dict[str, Any]) -> str:
    if total is None:
        return "mixed"
    return f"{total:g} mod {entry['modulo']}" if entry["modulo"] else f"{total:g}"


def list_charge_labels(result: Any) -> list[str]:
    """Return a label for each vector. Those of a multiplet may be mixtures of several charges."""
    entries = result._sector or result._conserved

    def label(totals: list[float | None]) -> str:
        if totals and all(total is None for total in totals):
            return "mixed"
        texts = [*map(_charge, totals, entries)]
        return ", ".join(texts if len(texts) <= MOST_CHARGES else [*texts[:MOST_CHARGES], "…"])

    return [*map(label, result._totals)]


def may_be_zero(result: Any) -> np.ndarray:
    """Mark the values that are not resolved, and lack even their first digit."""
    sizes = abs(to_host(result.s if result.kind == "svd" else result.w))
    return ~to_host(result.resolved) & (sizes <= ROUNDING_MARGIN * to_host(result.value_errors))


def make_result_view(result: Any) -> View:
    residuals = [f"{r:.1e}" for r in to_host(result.residuals)]
    errors = [f"{e:.0e}" for e in to_host(result.value_errors)]
    doubts = np.where(may_be_zero(result), "may be zero", "unresolved")
    marks = np.where(to_host(result.resolved), "", doubts).tolist()
    if result.kind == "svd":
        name, blocks = "singular value", {"U": result.U, "V": result.V}
        values = list(map(_format_number, to_host(result.s), to_host(result.log_s)))
        marks = ["certified" if j < result.certified else mark for j, mark in enumerate(marks)]
    else:
        name, blocks = "eigenvalue", {"V": result.V}
        values = [f"{w:.12g}" for w in to_host(result.w)]
    columns = {"value": values, "±": errors, "residual": residuals}
    if result._conserved:
        columns["charges"] = list_charge_labels(result)
    rows = [[str(j), *row] for j, row in enumerate(zip(*columns.values(), marks))]
    V = result.V
    sites = [V.site_tag(site) for site in V.gen_sites_present()]
    bonds = ", ".join(f"{label} {block.max_bond() or 1}" for label, block in blocks.items())
    seconds = sum(record.seconds for record in result.history)
    wanted = f"{ENDS[result.which]} {name}"
    return View(
        f"{type(result).__name__}: the {f'{len(rows)} {wanted}s' if len(rows) > 1 else wanted}, "
        + ("converged" if result.converged else "NOT converged")
        + f", evidence: {result.evidence}",
        [["j", *columns, ""], *rows],
        [
            f"Sites {sites[0]} to {sites[-1]}. Largest bonds: {bonds}. "
            f"Half sweeps (quimb's sweeps), with the start: {len(result.history)}, "
            f"in {seconds:.2g} s.",
            *_question(result),
            result.message,
        ],
    )


def _question(result: Any) -> Iterator[str]:
    if result.which == "nearest":
        yield f"Nearest to sigma={result.sigma:g}."
    if result._sector:
        totals = (_charge(x["total"], x) for x in result._sector)
        yield f"In the sector with total charge {', '.join(totals)}."
    if count := len(result._conserved):
        yield f"The operator conserves {count} charge{'s' * (count > 1)}: see .charges."
    if result._excluded:
        yield f"Orthogonal to {result._excluded} given."


def _shorten(table: list[list[str]]) -> list[list[str]]:
    if len(table) <= MOST_ROWS + 1:
        return table
    return [*table[: MOST_ROWS - 2], ["…"] * len(table[0]), *table[-2:]]


def as_text(view: View) -> str:
    table = _shorten(view.table)
    widths = [max(map(len, column)) for column in zip(*table)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return "\n".join([view.title, *lines, *view.notes])


def as_html(view: View) -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f'<{tag} style="text-align:left">{html.escape(x)}</{tag}>' for x in texts)

    head, *rows = _shorten(view.table)
    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{tagged('th', head)}</tr></thead><tbody>{body}</tbody></table>"
    return f"<div>{tagged('b', [view.title])}{table}{tagged('div', view.notes)}</div>"
