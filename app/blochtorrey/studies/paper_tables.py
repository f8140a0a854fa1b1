"""Tables 1 to 6 of the paper: our values, with the published ones beside them."""

import csv
import math
from pathlib import Path
from typing import Any

from blochtorrey.model.examples import example
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.runtime import options_file
from blochtorrey.runtime.petsc import Comm, on_root
from blochtorrey.runtime.progress import with_progress
from blochtorrey.studies.compare import method_options
from blochtorrey.studies.convergence import observed_order
from blochtorrey.studies.jobs import SolveJob
from blochtorrey.studies.spectrum import Spectrum

_FOLDER = Path(__file__).parent / "published"
_ORDERS = (Column("alpha", "alpha", "g"), Column("beta", "beta", "g"))
# Two rows of Table 6 repeat the row above them. These values are from dense matrices.
_CORRECTIONS = {(0.2, 1.7, 8): (15.08, 1.10), (0.9, 1.9, 16): (83.66, 1.05)}
# The largest N at which each method of Tables 3 and 5 runs by default.
_QUICK = {
    3: {"pc": 1024, "plain": 256, "bfsm": 1024, "bs": 128},
    5: {"pc": 128, "plain": 64, "bfsm": 64, "bs": 16},
}
_METHOD_NAMES = {"pc": "P", "plain": "I", "bfsm": "BFSM", "bs": "BS"}


def published(number: int) -> list[Row]:
    """The rows of the paper's Table `number`, as printed."""

    def value(text: str) -> Any:
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return text or None

    with (_FOLDER / f"table{number}.csv").open(encoding="utf-8") as file:
        return [{key: value(text) for key, text in row.items()} for row in csv.DictReader(file)]


def reproduce_table(number: int, every_size: bool, time_limit: float | None, comm: Comm) -> Table:
    """Recomputes Table `number`. Tables 3 and 5 leave out slow runs unless `every_size`."""
    if number in (1, 2):
        table = _errors(number, comm)
    elif number in (3, 5):
        table = _iterations(number, every_size, time_limit, comm)
    else:
        table = on_root(comm, lambda: _condition_numbers(number))
    count = sum(len(row["mismatch"]) for row in table.rows)
    table.notes.append(f"Published values are in parentheses. Mismatches, marked *: {count}.")
    return table


def _label(number: int, row: Row) -> str:
    return f"Table {number}: ({row['alpha']}, {row['beta']}), {row.get('nx') or row['nt']}"


def _begin(number: int, paper: Row) -> tuple[Problem, Row]:
    name = "112233"[number - 1]
    row: Row = {key: paper[key] for key in ("alpha", "beta", "nx", "nt") if key in paper}
    return example(name, alpha=paper["alpha"], beta=paper["beta"]), {**row, "mismatch": []}


def _record(row: Row, paper: Row, key: str, ours: Any, agrees: bool = True) -> None:
    row[key], row[f"paper_{key}"] = ours, paper[key]
    if not agrees:
        row["mismatch"].append(key)


def _errors(number: int, comm: Comm) -> Table:
    rows: list[Row] = []
    for paper in with_progress(published(number), lambda row: _label(number, row)):
        problem, row = _begin(number, paper)
        row.setdefault("nt", 1024)
        row.setdefault("nx", math.ceil(row["nt"] ** ((3 - problem.alpha) / 2)))
        report = SolveJob(problem, (row["nx"],), row["nt"]).run(comm)
        for norm in ("max", "l2"):
            ours, key = report[f"error_{norm}"] if report["converged"] else None, f"err_{norm}"
            _record(row, paper, key, ours, math.isclose(ours or 0, paper[key], rel_tol=5e-4))
            if paper[f"order_{norm}"] is not None:
                _record(row, paper, f"order_{norm}", observed_order(rows[-1][key], ours))
        rows.append(row)
    columns = [*_ORDERS, Column("nt", "M", "d"), Column("nx", "N", "d")]
    for norm, heading in (("max", "max error"), ("l2", "L2 error")):
        columns += [Column(f"err_{norm}", heading, ".4e"), Column(f"order_{norm}", "order", ".4f")]
    title = f"Table {number}: Example 1, errors and orders in {'time' if number == 1 else 'space'}"
    return Table(title, columns, rows, ["An error matches within a relative 5e-4."])


def _iterations(number: int, every_size: bool, time_limit: float | None, comm: Comm) -> Table:
    printed = options_file.shipped("paper.opts")
    without = {name: value for name, value in printed.items() if "bilateral" not in name}
    methods: dict[str, dict[str, Any]] = {
        "pc": printed,
        "plain": without | {"pc_type": "none", "start_pc_type": "none", "ksp_divtol": 1e30},
        "bfsm": method_options("stepping"),
        "bs": method_options("direct"),
    }
    limits = dict.fromkeys(methods, math.inf) if every_size else _QUICK[number]
    wanted = [row for row in published(number) if row["nx"] <= max(limits.values())]
    rows = []
    for paper in with_progress(wanted, lambda row: _label(number, row)):
        problem, row = _begin(number, paper)
        nx = (row["nx"],) * len(problem.domain)
        for method in (name for name in methods if row["nx"] <= limits[name]):
            options = {**methods[method], "time_limit": time_limit or 600}
            _record_method(row, paper, method, SolveJob(problem, nx, nx[0], options).run(comm))
        rows.append(row)
    columns = [*_ORDERS, Column("nx", "N", "d")]
    for method, name in _METHOD_NAMES.items():
        if method in ("pc", "plain"):
            columns += [Column(f"{method}_iter{i}", f"{name} Iter{i}", "d") for i in (1, 2)]
        columns.append(Column(f"{method}_seconds", f"{name} s", ".2f"))
    notes = [
        "P matches with at most Iter1 + 2 and Iter2 + 1 iterations, and I within 30%.",
        "Seconds come from different machines and are not compared. (-): no convergence.",
    ]
    if not every_size:
        left_out = ", ".join(f"{_METHOD_NAMES[m]} above N = {n}" for m, n in limits.items())
        notes.append(f"Left out: {left_out}. -all runs them.")
    title = f"Table {number}: Example {2 if number == 3 else 3}, iterations and times for M = N"
    return Table(title, columns, rows, notes)


def _record_method(row: Row, paper: Row, method: str, report: dict[str, Any]) -> None:
    solved = report["converged"]
    unsolved = {"TOO_LARGE": "too large", "TIME_LIMIT": "too slow"}.get(report["reason"], "no")
    _record(row, paper, f"{method}_seconds", report["seconds"]["total"] if solved else unsolved)
    for key, name, allowance in (("iter1", "start_iterations", 2), ("iter2", "iterations", 1)):
        if (key := f"{method}_{key}") not in paper:
            continue
        ours, theirs = report[name] if solved else None, paper[key]
        if ours is None or theirs is None:
            agrees = ours is theirs
        else:
            agrees = ours <= theirs + allowance if method == "pc" else abs(ours / theirs - 1) <= 0.3
        _record(row, paper, key, ours, agrees)


def _condition_numbers(number: int) -> Table:
    keys, rows, notes = ("cond_plain", "cond_preconditioned"), [], ["A value matches within 0.015."]
    for paper in with_progress(published(number), lambda row: _label(number, row)):
        problem, row = _begin(number, paper)
        place = (row["alpha"], row["beta"], row["nx"])
        if number == 6 and place in _CORRECTIONS:
            notes.append(
                f"Corrected: for {place[:2]}, N = {place[2]} the paper prints the row above again "
                f"({paper[keys[0]]}, {paper[keys[1]]})."
            )
            paper |= dict(zip(keys, _CORRECTIONS[place], strict=True))
        values = Spectrum(problem, Sizes.checked(problem, row["nx"], row["nx"])).condition_numbers()
        for key, ours in zip(keys, values, strict=True):
            _record(row, paper, key, ours, abs(ours - paper[key]) <= 0.015)
        rows.append(row)
    columns = [*_ORDERS, Column("nx", "N", "d")]
    columns += [Column(keys[0], "plain", ".2f"), Column(keys[1], "preconditioned", ".2f")]
    title = f"Table {number}: Example {2 if number == 4 else 3}, condition numbers for M = N"
    return Table(title, columns, rows, notes)
