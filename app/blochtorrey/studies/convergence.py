"""Errors and observed orders as the grid is doubled."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.discrete.grid import Sizes
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem
from blochtorrey.output.figures import figure
from blochtorrey.output.progress import with_progress
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.solver import driver
from blochtorrey.solver.plan import planned
from blochtorrey.solver.solution import Levels

DIRECTIONS = ("time", "space", "both")
_MEASURES = {
    "error_max": ("order_max", "max error"),
    "error_l2": ("order_l2", "L2 error"),
    "difference": ("order_difference", "difference"),
}
_STENCIL = 6


def convergence(
    title: str, problem: Problem, coarsest: Sizes, direction: str, grids: int, comm: Any
) -> Table:
    in_space, in_time = direction != "time", direction != "space"
    sequence = [
        Sizes(tuple(n << (i * in_space) for n in coarsest.nx), coarsest.nt << (i * in_time))
        for i in range(min(grids, 64))
    ]
    with planned(problem, sequence[-1], comm.size, "") as plan:
        plan.check_fits(comm)
    rows: list[Row] = []
    coarser = None
    for sizes in with_progress(sequence, lambda s: f"nx {s.nx[0]}, nt {s.nt}"):
        try:
            record = driver.run(problem, sizes.nx, sizes.nt, comm)
        except InputError as error:
            hint = "; data given as an array fit one grid only" * ("has shape" in str(error))
            raise InputError(f"{error}{hint}") from None
        row: Row = {"nx": ",".join(map(str, sizes.nx)), "nt": sizes.nt}
        row |= {key: record.report[key] for key in ("iterations", "error_max", "error_l2")}
        row["difference"] = None if coarser is None else _difference(coarser, record.levels)
        for key, (order, _) in _MEASURES.items():
            row[order] = observed_order(rows[-1][key], row[key]) if rows else None
        rows.append(row)
        coarser = record.levels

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
    if record.report["advice"]:
        notes.append(f"advice: {record.report['advice']}")
    return Table(f"{title}; refined in {direction}", columns, rows, notes)


def observed_order(coarse: float | None, fine: float | None) -> float | None:
    """For a doubled grid."""
    return math.log2(coarse / fine) if coarse and fine else None


def _difference(coarse: Levels, fine: Levels) -> float:
    """The largest at the coarse grid's points and levels, which rank 0 takes one at a time."""
    grid, largest = coarse.grid, 0.0
    stride = fine.grid.sizes.nx[0] // grid.sizes.nx[0]
    # Graded levels are not nested, so interpolate: in t^α, of which a solution is smooth.
    nodes, wanted = (g.main.times**grid.problem.alpha for g in (fine.grid, grid))
    for level in range(1, grid.sizes.nt + 1):
        near, weights = _interpolation(nodes, wanted[level])
        u, around = coarse.collect(np.array([level]), False), fine.collect(near, False)
        if u is not None and around is not None:
            finer = np.tensordot(weights, around, 1)[(slice(None, None, stride),) * len(grid.axes)]
            largest = max(largest, float(np.abs(u[0] - finer).max()))
    return grid.comm.bcast(largest)


def _interpolation(nodes: np.ndarray, point: float) -> tuple[np.ndarray, np.ndarray]:
    nearest = int(np.abs(nodes - point).argmin())
    if abs(nodes[nearest] - point) <= 1e-13 * point:
        return np.array([nearest]), np.ones(1)
    first = max(min(nearest - _STENCIL // 2, len(nodes) - _STENCIL), 0)
    near = np.arange(first, min(first + _STENCIL, len(nodes)))
    others = [nodes[near[near != i]] for i in near]
    weights = [np.prod((point - z) / (nodes[i] - z)) for i, z in zip(near, others, strict=True)]
    return near, np.array(weights)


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
