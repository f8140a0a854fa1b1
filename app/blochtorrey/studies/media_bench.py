"""Porous and composite images, beside time stepping in plain petsc4py."""

from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from blochtorrey.model.problem import Problem
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.runtime import options_file
from blochtorrey.studies import jobs
from blochtorrey.studies.media_baselines import ALPHA, SLOW_KAPPA, RandomMedium

MEDIA = (
    RandomMedium("porous", 2, 512),
    RandomMedium("porous", 3, 48),
    RandomMedium("composite", 3, 48),
)
_AGREEMENT = 2e-2  # the schemes differ: stepping has L1 steps, and no points on the faces
_COLUMNS = (
    Column("case", "case"),
    Column("method", "method"),
    Column("ranks", "ranks", "d"),
    Column("seconds", "seconds", ".2f"),
    Column("speedup_over_stepping", "vs stepping", ".2f"),
    Column("peak_memory_mb", "peak MB", ".0f"),
    Column("difference", "difference", ".0e"),
)


def media_bench(repeats: int) -> Table:
    rows = [row for medium in MEDIA for row in medium_rows(medium, repeats)]
    notes = [
        "vs stepping: how many times faster than L1 steps by CHOLMOD in 2D, and by GAMG in 3D.",
        "fastest: fastest.opts, and only the last level is kept.",
        "difference: from stepping, in the last level's mean or standard deviation.",
        *(f"{r['case']}, {r['method']}: {r['message']}" for r in rows if "message" in r),
    ]
    return Table(f"Pores and composites; medians of {repeats}", _COLUMNS, rows, notes)


def medium_rows(medium: RandomMedium, repeats: int) -> list[Row]:
    """The baseline's row, and then the solver's."""
    case, nx = f"{medium.kind} {medium.dimension}D", (medium.size,) * medium.dimension
    default = jobs.SolveJob(_problem(medium), nx, medium.steps, gives_last_level=True)
    fastest = replace(
        default,
        problem=replace(default.problem, times=[1]),
        options=dict(options_file.shipped("fastest.opts")),
    )
    runs: dict[tuple[str, int], jobs.Job] = {
        ("stepping", 1): jobs.MediumJob(medium),
        ("default", 1): default,
        ("default", 2): default,
        ("fastest", 1): fastest,
    }
    reports = jobs.run_in_turns(runs, repeats, case)
    return [
        {"case": case, "method": method, "ranks": ranks} | _measures(found, reports["stepping", 1])
        for (method, ranks), found in reports.items()
    ]


def _problem(medium: RandomMedium) -> Problem:
    keys: dict[str, Any] = {"alpha": ALPHA, "beta": 2, "domain": [(0, 1)] * medium.dimension}
    keys |= {"time_mesh": "graded", "space_mesh": "fitted"}
    if medium.kind == "porous":
        keys["boundary"] = {"region": "reflecting", "x_min": 1, "x_max": 0}
        return Problem(**keys, initial=0, region=medium.pores)
    keys |= {"kappa": np.where(medium.pores, 1, SLOW_KAPPA), "diffusion_form": "conservative"}
    return Problem(**keys, initial="x", boundary="reflecting")


def _measures(reports: list[jobs.Report], baseline: list[jobs.Report]) -> Row:
    for report in (*reports, *baseline):
        if not report["converged"]:
            return {"message": report["message"]}
    own, stepping = (median(r["seconds"]["total"] for r in runs) for runs in (reports, baseline))
    levels = [runs[0]["last_level"] for runs in (reports, baseline)]
    moments = np.array([[np.nanmean(level), np.nanstd(level)] for level in levels])
    difference = float(np.ptp(moments, axis=0).max())
    return {
        "seconds": own,
        "speedup_over_stepping": stepping / own,
        "peak_memory_mb": median(report["peak_memory_mb"] for report in reports),
        "difference": difference,
    } | ({} if difference <= _AGREEMENT else {"message": "its result is not that of stepping"})
