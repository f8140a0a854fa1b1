"""A hundred b-values across a cylinder, beside a random walk, and against the exact signal."""

from dataclasses import replace
from statistics import median

import numpy as np

from blochtorrey.model.problem import Problem
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.studies import jobs
from blochtorrey.studies.signal_baselines import Cylinder, effort_for, exact_signals

_CASE = Cylinder(5e-6, 2e-9, 0.03, 0.04, np.linspace(30, 3000, 100))
_ERROR = 1e-3
_FASTEST = {"pc_bilateral_basis": "auto"}
# The first has the sizes that just meet the error, as the walk has its walkers and steps.
_RUNS = {
    "fastest, nx 16, nt 48": (16, 48, _FASTEST),
    "default, no sizes": (None, None, {}),
    "default, nx 64, nt 48": (64, 48, {}),
}
_COLUMNS = (
    Column("method", "method"),
    Column("ranks", "ranks", "d"),
    Column("seconds", "seconds", ".3f"),
    Column("speedup_over_walk", "vs walk", ".2f"),
    Column("speedup_over_walks", "vs 100 walks", ".0f"),
    Column("iterations", "iter", "d"),
    Column("error_max", "error", ".1e"),
)


def signal_bench(repeats: int) -> Table:
    walkers, steps = effort_for(_CASE, _ERROR)
    one_b = replace(_CASE, bvalues=_CASE.bvalues[-1:])
    runs: dict[tuple[str, int], jobs.Job] = {
        ("walk", 1): jobs.WalkJob(_CASE, walkers, steps),
        ("walk, one b-value", 1): jobs.WalkJob(one_b, walkers, steps),
    }
    for name, (nx, nt, options) in _RUNS.items():
        job = jobs.SignalJob(_problem(), _CASE, nx, nt, options)
        runs |= {(name, 1): job, (name, 2): job}
    reports = jobs.run_in_turns(runs, repeats, "signal")
    exact = exact_signals(_CASE)
    walk, single, *ours = rows = [_row(*run, found, exact) for run, found in reports.items()]
    for row in (row for row in ours if all("seconds" in each for each in (row, walk, single))):
        row["speedup_over_walk"] = walk["seconds"] / row["seconds"]
        row["speedup_over_walks"] = len(exact) * single["seconds"] / row["seconds"]
    notes = [
        f"walk: {walkers:,} walkers take {steps} steps and serve all b-values; its standard error "
        f"and its bias are each {_ERROR:g}.",
        "vs 100 walks: against a walk of its own for each b-value.",
        *(f"{row['method']}: {row['message']}" for row in rows if "message" in row),
    ]
    return Table(
        f"The signal of a cylinder at 100 b-values; medians of {repeats}", _COLUMNS, rows, notes
    )


def _problem() -> Problem:
    radius = _CASE.radius
    return Problem(
        alpha=1,
        beta=2,
        kappa=_CASE.diffusivity,
        domain=[(-radius, radius)] * 2,
        region=f"x^2 + y^2 < {radius}^2",
        boundary="reflecting",
        initial=1,
    )


def _row(method: str, ranks: int, reports: list[jobs.Report], exact: np.ndarray) -> Row:
    row: Row = {"case": "signal", "method": method, "ranks": ranks}
    for report in reports:
        if not report["converged"]:
            return row | {"message": report["message"]}
    found = reports[0]["signals"]
    return row | {
        "seconds": median(report["seconds"]["total"] for report in reports),
        "iterations": reports[0].get("iterations"),
        "error_max": float(np.abs(found - exact[-len(found) :]).max()),
    }
