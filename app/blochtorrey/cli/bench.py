"""The `bench` command."""

from functools import partial

from blochtorrey import checks
from blochtorrey.cli.results import Results
from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.model import examples
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm
from blochtorrey.studies import bench, jobs, media_bench, signal_bench, traffic, work_precision
from blochtorrey.studies.bench_cases import CASES, DEFAULT_CASES, Case
from blochtorrey.studies.protocol_bench import protocol_bench

_OTHER_TABLES = (*media_bench.CASES, "precision", "protocol", "signal", "traffic")


def run(comm: Comm) -> None:
    if comm.size > 1 or not jobs.can_start_processes():
        raise InputError("bench starts its own ranks; run it without mpiexec")
    options, results = Options(), Results(comm)
    repeats, report, plot = options.integer("repeats", 1, 3), results.report(), results.plot()
    cases, names = _own_case(options), []
    if not cases:
        names = options.text("cases", ",".join(DEFAULT_CASES)).split(",")
        for name in names:
            cases += CASES.get(checks.one_of("-cases", name, [*CASES, *_OTHER_TABLES]), [])
    tables = {}
    if cases:
        tables["runs"] = bench.bench(cases, repeats)
    if media := [name for name in names if name in media_bench.CASES]:
        tables["media"] = media_bench.media_bench(media, repeats)
    if "precision" in names:
        tables["precision"] = work_precision.work_precision(repeats)
    if "protocol" in names:
        tables |= protocol_bench(repeats)
    if "signal" in names:
        tables["signal"] = signal_bench.signal_bench(repeats)
    if "traffic" in names:
        tables |= {"traffic": traffic.counted(), "projection": traffic.projected()}
    rows = [row for table in tables.values() for row in table.rows]
    with results:
        results.say("\n\n".join(table.text() for table in tables.values()))
        results.write_report(report, {name: table.rows for name, table in tables.items()}, rows)
        if cases:
            results.write(plot, partial(bench.draw, tables["runs"]))
        elif "precision" in tables:
            results.write(plot, partial(work_precision.draw, tables["precision"]))
        if any("message" in row for row in rows):
            raise NotConvergedError("some runs of the benchmark failed; the notes say why")


def _own_case(options: Options) -> list[Case]:
    """The one case that -example, -nx and -nt describe, or none if they are not given."""
    if not any(options.has(name) for name in ("example", "nx", "nt")):
        return []
    name = options.choice("example", examples.EXAMPLE_NAMES, "3")
    nx = options.integers("nx", 2, [options.integer("nt", 2, 64)])
    sizes = Sizes.checked(examples.example(name), nx, options.integer("nt", 2, nx[0]))
    return [Case("own", name, sizes)]
