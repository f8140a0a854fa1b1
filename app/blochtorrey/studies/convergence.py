"""Errors and observed orders as the grid is doubled."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from blochtorrey.accuracy.difference import GridSolution, largest_difference
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.discontinuities import has_kinks
from blochtorrey.model.pinning import pinned
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.output.figures import figure
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.runtime.petsc import Comm
from blochtorrey.runtime.progress import with_progress
from blochtorrey.solver import driver
from blochtorrey.solver.sampled_medium import require_memory
from blochtorrey.solver.snapshots import Snapshots
from blochtorrey.solver.solution import Record

DIRECTIONS = ("time", "space", "both")
_MEASURES = {
    "error_max": ("order_max", "max error"),
    "error_l2": ("order_l2", "L2 error"),
    "difference": ("order_difference", "difference"),
}
_STENCIL = 6


def convergence(
    title: str,
    problem: Problem,
    coarsest: Sizes,
    given: Sizes,
    direction: str,
    grids: int,
    comm: Comm,
) -> Table:
    """Errors and orders on `grids` grids, each twice as fine in `direction` as the one before.

    Data are pinned, so that arrays mean on every grid what they do at the sizes `given`.
    """
    in_space, in_time = direction != "time", direction != "space"
    sequence = [
        Sizes(tuple(n << (i * in_space) for n in coarsest.nx), coarsest.nt << (i * in_time))
        for i in range(min(grids, 64))
    ]
    problem = dataclasses.replace(problem, times=None)  # grids are compared at all levels
    require_memory(driver.plan(problem, sequence[-1], comm), comm, Snapshots())
    problem = pinned(problem, given, Mesh(problem, given).timeline.main.levels.times)
    rows: list[Row] = []
    coarser = None
    for sizes in with_progress(sequence, lambda s: f"nx {s.nx[0]}, nt {s.nt}"):
        record = driver.run(driver.plan(problem, sizes, comm), comm)
        row: Row = {"nx": ",".join(map(str, sizes.nx)), "nt": sizes.nt}
        row |= {key: record.report[key] for key in ("iterations", "error_max", "error_l2")}
        row["difference"] = None if coarser is None else _difference(coarser, record)
        for key, (order, _) in _MEASURES.items():
            row[order] = observed_order(rows[-1][key], row[key]) if rows else None
        rows.append(row)
        coarser = record

    columns = [
        Column("nx", "nx", "s"),
        Column("nt", "nt", "d"),
        Column("iterations", "iterations", "d"),
    ]
    for key, (order, heading) in _MEASURES.items():
        if rows[-1][key] is not None:
            columns += [Column(key, heading, ".4e"), Column(order, "order", ".2f")]
    notes = ["difference: the largest, over all levels, from the grid before."]
    if direction != "both" and rows[-1]["error_max"] is not None:
        fixed = "space" if in_time else "time"
        notes.append(f"The error levels off at the fixed error in {fixed}; the difference doesn't.")
    notes += [f"warning: {text}" for text in record.report["warnings"]]
    if record.report["advice"]:
        notes.append(f"advice: {record.report['advice']}")
    return Table(f"{title}; refined in {direction}", columns, rows, notes)


def observed_order(coarse: float | None, fine: float | None) -> float | None:
    """log₂ of the ratio of the errors on a grid and its double; None if either is missing or 0."""
    return math.log2(coarse / fine) if coarse and fine else None


def _difference(coarse: Record, fine: Record) -> float:
    """The largest difference between two solutions, at the coarse grid's points and levels.

    Rank 0 gathers one level at a time.
    """
    largest = 0.0
    for level, time in enumerate(coarse.levels.times[1:], start=1):
        stencil = fine.mesh.timeline.stencil(time, _STENCIL)  # graded levels are not nested
        u = coarse.levels.collect(np.array([level]), everywhere=False)
        around = fine.levels.collect(stencil.levels, everywhere=False)
        if u is not None and around is not None:
            kinks, axes = has_kinks(fine.problem), fine.mesh.axes
            finer = GridSolution(axes, stencil.apply(around)[None], kinks, fine.mesh.compartments)
            coarser = GridSolution(coarse.mesh.axes, u, labels=coarse.mesh.compartments)
            largest = max(largest, largest_difference(coarser, finer))
    return coarse.comm.bcast(largest)


def draw(table: Table, direction: str, alpha: float, path: Path) -> None:
    name, order = ("nt", 3 - alpha) if direction == "time" else ("nx", 2.0)
    counts = np.array([int(str(row[name]).split(",")[0]) for row in table.rows])
    with figure(path, table.title, 1, 1) as (panel,):
        for key, (_, label) in _MEASURES.items():
            values = np.array([row[key] or np.nan for row in table.rows])
            if np.isfinite(values).any():
                panel.loglog(counts, values, "o-", label=label)
        if panel.lines:
            guide = 0.5 * panel.lines[-1].get_ydata()[-1] * (counts[-1] / counts) ** order
            panel.loglog(counts, guide, "k--", linewidth=1, label=f"order {order:g}")
            panel.legend()
        panel.set_xticks(counts, map(str, counts))
        panel.set_xticks([], minor=True)
        panel.set(xlabel=name)
