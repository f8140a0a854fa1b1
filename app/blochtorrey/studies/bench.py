"""The solver beside the baselines, each run in a fresh process, one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.examples import example
from blochtorrey.model.sizes import Sizes
from blochtorrey.output.figures import figure
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.runtime import options_file
from blochtorrey.runtime.process import MEGABYTE
from blochtorrey.runtime.progress import with_progress
from blochtorrey.studies import jobs

_BASELINES = ("plain", "stepping", "diagonalised")
_SHIPPED = {"default": "bcgs.opts", "fastest": "fastest.opts", "lu": "lu.opts"}
_LARGEST_LU = 70_000
_LARGEST_BASELINE = 8192  # they form G and the time matrix in full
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
)


@dataclass(frozen=True)
class Case:
    name: str
    example: str
    sizes: Sizes
    only: tuple[str, ...] = ()  # if given, just these methods, on one rank

    @property
    def unknowns(self) -> int:
        return Mesh(example(self.example), self.sizes).unknowns

    def runs(self) -> list[tuple[str, int]]:
        """Methods, each with its number of ranks."""
        if self.only:
            return [(method, 1) for method in self.only]
        runs = [(method, ranks) for method in ("default", "fastest") for ranks in (1, 2)]
        is_square = set(self.sizes.nx) == {self.sizes.nt} and 4 < self.sizes.nt <= _LARGEST_BASELINE
        if is_square and self.example in ("2", "3"):
            runs += [(method, 1) for method in _BASELINES]
        return runs + [("lu", 1)] * (self.unknowns <= _LARGEST_LU)

    def job(self, method: str) -> jobs.Job:
        if method in _BASELINES:
            return jobs.BaselineJob(method, int(self.example), self.sizes.nt)
        options = options_file.shipped(_SHIPPED[method])
        return jobs.SolveJob(example(self.example), self.sizes.nx, self.sizes.nt, options)


_OURS = ("default", "fastest")
CASES = {
    "small": [Case("small", "2", Sizes((128,), 128))],
    "1d": [Case("1d", "2", Sizes((2048,), 2048))],
    "2d": [Case("2d", "3", Sizes((256, 256), 256))],
    "prime": [Case("prime", "2", Sizes((1009,), 1009))],
    "3d": [Case("3d", "cube", Sizes((48, 48, 48), 64))],
    "long": [
        Case("long/10", "2", Sizes((64,), 6554), _OURS),
        Case("long", "2", Sizes((64,), 65536)),
    ],
    "wide": [
        Case("wide/10", "2", Sizes((6554,), 64), _OURS),
        Case("wide", "2", Sizes((65536,), 64)),
    ],
    "large": [Case("large", "cube", Sizes((96, 96, 96), 128), _OURS)],
}
DEFAULT_CASES = tuple(name for name in CASES if name != "large")


def bench(cases: Sequence[Case], repeats: int) -> Table:
    table = Table(f"Whole job less interpreter start-up; medians of {repeats}", _COLUMNS)
    for case in cases:
        table.rows += _case_rows(case, repeats)
    table.notes += [
        f"{case.name}: Example {case.example}, nx {case.sizes.nx[0]}, nt {case.sizes.nt}, "
        f"{case.unknowns:,} unknowns"
        for case in cases
    ]
    table.notes += _ratios(table.rows)
    table.notes += [
        f"{r['case']}, {r['method']}: {r['message']}" for r in table.rows if "message" in r
    ]
    table.notes += [
        "vs plain, vs best: how many times faster than plain, and than the quickest baseline.",
        "vectors: a rank's peak memory, interpreter included, over that of one whole solution.",
        "copies/iter: one iteration's time over that of a plain copy of one whole solution.",
    ]
    return table


def _case_rows(case: Case, repeats: int) -> list[Row]:
    reports: dict[tuple[str, int], list[jobs.Report]] = {run: [] for run in case.runs()}
    # Repeats take turns, so that a slow spell of the machine doesn't fall on one method.
    for run in with_progress(case.runs() * repeats, lambda r: f"{case.name}: {r[0]} on {r[1]}"):
        reports[run].append(jobs.run_apart(case.job(run[0]), run[1]))
    copy = jobs.run_apart(jobs.CopyJob(case.unknowns))
    rows = [_row(case, *run, results, copy) for run, results in reports.items()]
    times = {
        r["method"]: r["seconds"] for r in rows if r["method"] in _BASELINES and "seconds" in r
    }
    for row in rows:
        if "plain" in times and "seconds" in row:
            row["speedup_over_plain"] = times["plain"] / row["seconds"]
            row["speedup_over_best"] = min(times.values()) / row["seconds"]
    return rows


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
    row["iterations"], row["error_max"] = reports[0].get("iterations"), reports[0]["error_max"]
    if copy["converged"] and reports[0].get("ksp_type") == "bcgs":
        seconds = median(report["iteration_costs"][0]["seconds"] for report in reports)
        row["copies_per_iteration"] = seconds / copy["seconds"]["total"]
    return row


def _ratios(rows: Sequence[Row]) -> list[str]:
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
            labels = [row["method"] + ", 2 ranks" * (row["ranks"] == 2) for row in own]
            colours = ["tab:blue" if row["method"] in _OURS else "tab:gray" for row in own]
            bars = panel.barh(labels, [row["seconds"] for row in own], color=colours)
            panel.bar_label(bars, fmt="%.3g", padding=2)
            panel.invert_yaxis()
            panel.margins(x=0.2)
            panel.set(xlabel="seconds", title=f"{case}: {own[0]['unknowns']:,} unknowns")
