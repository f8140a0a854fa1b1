"""The solver beside the baselines, each run in a fresh process, one at a time."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

from blochtorrey.output.figures import figure
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.runtime.process import MEGABYTE
from blochtorrey.studies import jobs
from blochtorrey.studies.bench_cases import BASELINES, OURS, Case

_AGREEMENT = 1e-6
_COLUMNS = (
    Column("case", "case"),
    Column("method", "method"),
    Column("ranks", "ranks", "d"),
    Column("seconds", "seconds", ".3f"),
    Column("speedup_over_plain", "vs plain", ".2f"),
    Column("speedup_over_best", "vs best", ".2f"),
    Column("ns_per_unknown", "ns/unknown", ".0f"),
    Column("vectors", "vectors", ".1f"),
    Column("iterations", "iter", "d"),
    Column("copies_per_iteration", "copies/iter", ".0f"),
    Column("error_max", "error", ".4e"),
    Column("difference", "difference", ".0e"),
)


def bench(cases: Sequence[Case], repeats: int) -> Table:
    """Times every method of the `cases`, and tabulates the medians of `repeats` runs."""
    table = Table(f"Whole job less interpreter start-up; medians of {repeats}", _COLUMNS)
    for case in cases:
        table.rows += _case_rows(case, repeats)
    table.notes += [f"{case.name}: {case.description}" for case in cases]
    table.notes += _ratios(table.rows)
    table.notes += [
        f"{r['case']}, {r['method']}: {r['message']}" for r in table.rows if "message" in r
    ]
    table.notes += [
        "vs plain, vs best: how many times faster than plain, and than the quickest baseline.",
        "vectors: a rank's peak memory, interpreter included, over that of one whole solution.",
        "copies/iter: one iteration's time over that of a plain copy of one whole solution.",
        "difference: where no exact solution is known, from the default's last level, relative.",
    ]
    if any(row["method"] == "levels" for row in table.rows):
        table.notes.append("levels: fastest.opts with -time_basis levels.")
    return table


def _case_rows(case: Case, repeats: int) -> list[Row]:
    reports = jobs.run_in_turns({run: case.job(run[0]) for run in case.runs()}, repeats, case.name)
    copy = jobs.run_in_subprocess(jobs.CopyJob(case.unknowns))
    rows = [_row(case, *run, results, copy) for run, results in reports.items()]
    times = {r["method"]: r["seconds"] for r in rows if r["method"] in BASELINES and "seconds" in r}
    for row in rows:
        if "plain" in times and "seconds" in row:
            row["speedup_over_plain"] = times["plain"] / row["seconds"]
        if times and "seconds" in row:
            row["speedup_over_best"] = min(times.values()) / row["seconds"]
    default, *others = (results[0] for results in reports.values())
    for row, report in zip(rows[1:], others, strict=True):
        row |= agreement(report, default)
    return rows


def agreement(report: jobs.Report, default: jobs.Report) -> Row:
    """How far a run's last level is from the default's, with a message if that is too far."""
    if "last_level" not in report or "last_level" not in default:
        return {}
    level, expected = report["last_level"], default["last_level"]
    difference = float(np.abs(level - expected).max() / np.abs(expected).max())
    if difference <= _AGREEMENT:
        return {"difference": difference}
    return {"difference": difference, "message": "its result is not that of the default"}


def _row(case: Case, method: str, ranks: int, reports: list[jobs.Report], copy: jobs.Report) -> Row:
    unknowns = case.unknowns
    row: Row = {"case": case.name, "method": method, "ranks": ranks, "unknowns": unknowns}
    for report in reports:
        if not report["converged"]:
            return row | {"message": report["message"]}
    row["seconds"] = median(report["seconds"]["total"] for report in reports)
    row["ns_per_unknown"] = 1e9 * row["seconds"] / unknowns
    row["peak_memory_mb"] = median(report["peak_memory_mb"] for report in reports)
    row["vectors"] = row["peak_memory_mb"] * MEGABYTE / (8 * unknowns)
    row["iterations"], row["error_max"] = (
        reports[0].get(key) for key in ("iterations", "error_max")
    )
    has_cost = reports[0].get("ksp_type") == "bcgs" and reports[0]["iteration_costs"][0]
    if copy["converged"] and has_cost:
        seconds = median(report["iteration_costs"][0]["seconds"] for report in reports)
        row["copies_per_iteration"] = seconds / copy["seconds"]["total"]
    return row


def _ratios(rows: Sequence[Row]) -> list[str]:
    """Notes on how the default scales: from one rank to two, and to ten times the size."""
    runs = {(r["case"], r["ranks"]): r for r in rows if r["method"] == "default" and "seconds" in r}
    notes = []
    for (case, ranks), row in runs.items():
        base = runs.get((case, 1) if ranks == 2 else (f"{case}/10", 1))
        if base is None:
            continue
        time, memory = (row[key] / base[key] for key in ("seconds", "peak_memory_mb"))
        if ranks == 2:
            ratio = f"on two ranks: speed-up {1 / time:.2f}, each with {memory:.0%} of the memory"
        else:
            ratio = f"over {case}/10: {time:.1f} times the time, {memory:.1f} times the memory"
        notes.append(f"{case}, default, {ratio}")
    return notes


def draw(table: Table, path: Path) -> None:
    rows = [row for row in table.rows if "seconds" in row and "/" not in row["case"]]
    cases = list(dict.fromkeys(row["case"] for row in rows))
    columns = min(len(cases), 4) or 1
    with figure(path, table.title, -(-len(cases) // columns) or 1, columns) as panels:
        for case, panel in zip(cases, panels, strict=False):
            own = [row for row in rows if row["case"] == case]
            labels = [row["method"] + (", 2 ranks" if row["ranks"] == 2 else "") for row in own]
            colours = [
                "tab:blue" if row["method"] in (*OURS, "levels") else "tab:gray" for row in own
            ]
            bars = panel.barh(labels, [row["seconds"] for row in own], color=colours)
            panel.bar_label(bars, fmt="%.3g", padding=2)
            panel.invert_yaxis()
            panel.margins(x=0.2)
            panel.set(xlabel="seconds", title=f"{case}: {own[0]['unknowns']:,} unknowns")
