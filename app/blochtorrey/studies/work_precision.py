"""Seconds against the true error, for the decay of u = 1 on (−1, 1) at (α, β) = (0.5, 1.5)."""

import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy import linalg, special

from blochtorrey.api import solve
from blochtorrey.model.problem import Problem
from blochtorrey.output.figures import figure
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.runtime.progress import with_progress

_BETA, _FUNCTIONS = 1.5, 400
_PROBLEM = Problem(alpha=0.5, beta=_BETA, domain=[(-1, 1)], initial=1)
_PAPER, _OURS = "the paper's scheme", "-tolerance"
_RUNS: list[tuple[str, dict[str, Any]]] = [
    *((_PAPER, {"nx": 4**k, "nt": 4**k}) for k in range(2, 6)),
    (_PAPER, {"nx": 2048, "nt": 2048}),
    *((_OURS, {"tolerance": 10.0**-k}) for k in range(2, 9)),
]
_COLUMNS = (
    Column("method", "method"),
    Column("tolerance", "tolerance", ".0e"),
    Column("nx", "nx", "d"),
    Column("nt", "nt", "d"),
    Column("seconds", "seconds", ".3f"),
    Column("error", "true error", ".1e"),
    Column("estimate", "estimate", ".1e"),
)


def _true_solution(x: np.ndarray) -> np.ndarray:
    """u(x, 1), by Galerkin's method in (1 − x²)^(β/2) times Jacobi polynomials.

    The Riesz derivative is diagonal in that basis, and a mode decays as E_½(−λ) = erfcx(λ).
    """
    half, n = _BETA / 2, np.arange(0, 2 * _FUNCTIONS, 2)
    stiffness = 2 ** (_BETA + 1) * special.poch(n + 1, half) ** 2 / (2 * n + _BETA + 1)

    def polynomials(points: np.ndarray) -> np.ndarray:
        return special.eval_jacobi(n, half, half, points[:, None]) / np.sqrt(stiffness)

    nodes, weights = special.roots_jacobi(2 * _FUNCTIONS, _BETA, _BETA)
    _, roots, modes = linalg.svd(
        polynomials(nodes) * np.sqrt(weights)[:, None], full_matrices=False
    )
    load = special.beta(0.5, half + 1) / np.sqrt(stiffness[0]) * modes[:, 0]
    coefficients = (load * special.erfcx(roots**-2) / roots**2) @ modes
    return (1 - x**2) ** half * (polynomials(x) @ coefficients)


def work_precision(repeats: int) -> Table:
    solve(_PROBLEM, tolerance=0.1)  # loads all that the runs need
    rows = [_row(*run, repeats) for run in with_progress(_RUNS, lambda run: run[0])]
    note = "Seconds are the whole call of solve, with a tolerance's search and its estimate."
    return Table(
        f"Work and precision for a decay in 1D; medians of {repeats}", _COLUMNS, rows, [note]
    )


def _row(method: str, arguments: dict[str, Any], repeats: int) -> Row:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        solution = solve(_PROBLEM, **arguments)
        seconds.append(time.perf_counter() - began)
    x, u, report = solution.axes[0], solution.level(-1), solution.report
    # The error is largest near a face or in the middle, so a fine grid's other points are thinned.
    chosen = np.union1d(np.arange(min(len(x), 40)), np.arange(0, len(x), -(-len(x) // 200)))
    return {
        "method": method,
        "tolerance": arguments.get("tolerance"),
        "nx": report["nx"][0],
        "nt": report["nt"],
        "seconds": median(seconds),
        "error": float(np.abs(u[chosen] - _true_solution(x[chosen])).max() / u.max()),
        "estimate": report["error_estimate"],
    }


def draw(table: Table, path: Path) -> None:
    with figure(path, "Decay of u = 1 in 1D, α = 0.5, β = 1.5", 1, 1) as (panel,):
        for method, colour in ((_PAPER, "tab:gray"), (_OURS, "tab:blue")):
            rows = [row for row in table.rows if row["method"] == method]
            errors, seconds = ([row[key] for row in rows] for key in ("error", "seconds"))
            panel.loglog(errors, seconds, "o-", color=colour, label=method)
        panel.invert_xaxis()
        panel.set(xlabel="true relative error at t = 1", ylabel="seconds")
        panel.legend()
