"""Porous and composite images, beside time stepping in plain petsc4py."""

from collections.abc import Sequence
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
_FOR_RANKS, _LARGEST = RandomMedium("porous", 3, 96), RandomMedium("porous", 3, 256)
_MANY_STEPS = 512
_AGREEMENT = 2e-2  # the schemes differ: stepping has L1 steps, and no points on the faces
_USUAL = (("stepping", 1), ("default", 1), ("default", 2), ("fastest", 1))
# Media, each with its methods and their ranks, of which the first is the yardstick.
CASES: dict[str, list[tuple[RandomMedium, Sequence[tuple[str, int]]]]] = {
    "media": [(medium, _USUAL) for medium in MEDIA],
    "media_long": [
        (replace(medium, steps=_MANY_STEPS), (("stepping", 1), ("fastest", 1))) for medium in MEDIA
    ],
    "media_large": [(_FOR_RANKS, (("fastest", 1), ("fastest", 2))), (_LARGEST, (("fastest", 2),))],
}
_COLUMNS = (
    Column("case", "case"),
    Column("method", "method"),
    Column("ranks", "ranks", "d"),
    Column("seconds", "seconds", ".2f"),
    Column("speedup", "speed-up", ".2f"),
    Column("peak_memory_mb", "peak MB", ".0f"),
    Column("difference", "difference", ".0e"),
)


def media_bench(names: Sequence[str], repeats: int) -> Table:
    """The table for those `names` of `CASES`."""
    cases = [case for name in names for case in CASES[name]]
    rows = [row for medium, runs in cases for row in medium_rows(medium, repeats, runs)]
    notes = [
        "speed-up: over the case's first row.",
        "stepping: L1 steps, by CHOLMOD in 2D and GAMG in 3D.",
        "fastest: fastest.opts, and only the last level is kept.",
        "difference: from the first row, in the last level's mean or standard deviation.",
        *(f"{r['case']}, {r['method']}: {r['message']}" for r in rows if "message" in r),
    ]
    return Table(f"Pores and composites; medians of {repeats}", _COLUMNS, rows, notes)


def medium_rows(
    medium: RandomMedium, repeats: int, runs: Sequence[tuple[str, int]] = _USUAL
) -> list[Row]:
    """A row for each of the `runs`, which name a method and its ranks."""
    case = f"{medium.kind} {medium.size}^{medium.dimension}, nt {medium.steps}"
    nx = (medium.size,) * medium.dimension
    default = jobs.SolveJob(_problem(medium), nx, medium.steps, gives_last_level=True)
    fastest = replace(
        default,
        problem=replace(default.problem, times=[1]),
        options=dict(options_file.shipped("fastest.opts")),
    )
    methods: dict[str, jobs.Job] = {
        "stepping": jobs.MediumJob(medium),
        "default": default,
        "fastest": fastest,
    }
    reports = jobs.run_in_turns({run: methods[run[0]] for run in runs}, repeats, case)
    return [
        {"case": case, "method": method, "ranks": ranks} | _measures(found, reports[runs[0]])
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
    own, first = (median(r["seconds"]["total"] for r in runs) for runs in (reports, baseline))
    levels = [runs[0]["last_level"] for runs in (reports, baseline)]
    moments = np.array([[np.nanmean(level), np.nanstd(level)] for level in levels])
    difference = float(np.ptp(moments, axis=0).max())
    return {
        "seconds": own,
        "speedup": first / own,
        "peak_memory_mb": median(report["peak_memory_mb"] for report in reports),
        "difference": difference,
    } | ({} if difference <= _AGREEMENT else {"message": "its result is not the first row's"})
