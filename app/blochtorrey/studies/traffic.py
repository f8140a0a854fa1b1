"""What one BiCGSTAB iteration sends between ranks: counted in real runs, and by a model."""

import math
from dataclasses import dataclass

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.examples import example
from blochtorrey.model.sizes import Sizes
from blochtorrey.numerics import riesz
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.parallel import partition
from blochtorrey.runtime.progress import with_progress
from blochtorrey.studies import jobs

_BETA = 1.5
_PRODUCTS = 2  # per iteration
_SCALAR_REDUCTIONS = 4  # PETSc's inner products and norms in one iteration of bcgs
_LATENCY, _BANDWIDTH = 2e-6, 2e9  # assumed: seconds per message, and bytes per second and rank
_COUNTED = {"2": Sizes((512,), 64), "3": Sizes((64, 64), 64), "cube": Sizes((24, 24, 24), 32)}
_PROJECTED = (
    ("2", Sizes((65536,), 1024)),
    ("3", Sizes((256, 256), 256)),
    ("3", Sizes((2048, 2048), 256)),
    ("cube", Sizes((96, 96, 96), 128)),
    ("cube", Sizes((256, 256, 256), 128)),
)


@dataclass(frozen=True)
class Traffic:
    """What rank 0 sends in one iteration, besides PETSc's scalar reductions."""

    reductions: int
    bytes: int
    network_seconds: float


def _mesh(name: str, sizes: Sizes) -> Mesh:
    return Mesh(example(name, beta=_BETA), sizes)


def modelled(mesh: Mesh, ranks: int) -> Traffic:
    """The traffic that the model predicts for `mesh` on `ranks` ranks.

    Along an axis cut in more than two, each product sums one array of low-rank coefficients per
    chunk of levels, over the ranks that share a parity.
    """
    parts, levels = partition.process_grid(mesh.points, ranks), mesh.sizes.nt - 1
    box = [partition.edges(n, p)[1] for n, p in zip(mesh.points, parts, strict=True)]
    chunks = -(-levels // partition.levels_per_chunk(mesh.points, parts))
    reductions = payload = 0
    seconds = _SCALAR_REDUCTIONS * _LATENCY * math.log2(ranks)
    for axis in (axis for axis, count in enumerate(parts) if count > 2):
        rank = riesz.sine_coupling(_BETA, mesh.sizes.nx[axis], 0, slice(0)).shape[1]
        size = _PRODUCTS * 8 * rank * levels * math.prod(box[:axis] + box[axis + 1 :])
        group = -(-parts[axis] // 2)
        reductions, payload = reductions + _PRODUCTS * chunks, payload + size
        # A reduce-scatter and an all-gather, each by recursive halving.
        seconds += 2 * _PRODUCTS * chunks * math.ceil(math.log2(group)) * _LATENCY
        seconds += 2 * (1 - 1 / group) * size / _BANDWIDTH
    return Traffic(reductions, payload, seconds)


def _describe(name: str, sizes: Sizes, ranks: int) -> Row:
    parts = partition.process_grid(_mesh(name, sizes).points, ranks)
    grid = f"{name}: nx {sizes.nx[0]}, nt {sizes.nt}"
    return {"problem": grid, "ranks": ranks, "parts": "x".join(map(str, parts))}


def counted_row(name: str, sizes: Sizes, ranks: int) -> Row:
    report = jobs.run_in_subprocess(
        jobs.SolveJob(example(name, beta=_BETA), sizes.nx, sizes.nt), ranks
    )
    row, model = _describe(name, sizes, ranks), modelled(_mesh(name, sizes), ranks)
    row |= {"model_reductions": model.reductions, "model_bytes": model.bytes}
    if not report["converged"]:
        return row | {"reductions": report["message"]}
    first = report["iteration_costs"][0]
    return row | {
        "reductions": first.get("reductions", 0),
        "bytes": first.get("reduction_bytes", 0),
        "most_bytes": max(cost.get("reduction_bytes", 0) for cost in report["iteration_costs"]),
        "exchanges": first.get("exchanges", 0),
    }


def counted() -> Table:
    """A table of the traffic counted in real runs on 2 to 8 ranks, beside the model's."""
    runs = [(name, sizes, ranks) for name, sizes in _COUNTED.items() for ranks in range(2, 9)]
    columns = [Column("problem", "example"), Column("ranks", "ranks", "d"), Column("parts", "cut")]
    headings = {"reductions": "reductions", "model_reductions": "model", "bytes": "bytes"}
    headings |= {"model_bytes": "model", "most_bytes": "busiest rank", "exchanges": "all-to-alls"}
    columns += [Column(key, heading, ",.0f") for key, heading in headings.items()]
    rows = [counted_row(*run) for run in with_progress(runs, lambda r: f"{r[0]} on {r[2]} ranks")]
    note = f"PETSc adds {_SCALAR_REDUCTIONS} reductions of one or two numbers over all ranks."
    return Table("Counted: rank 0's traffic in one iteration", columns, rows, [note])


def projected() -> Table:
    """A table of the model's traffic and parallel efficiency on 1,024 ranks."""
    timed = Sizes((128, 128), 128)
    report = jobs.run_in_subprocess(jobs.SolveJob(example("3"), timed.nx, timed.nt))
    per_unknown = report["iteration_costs"][0]["seconds"] / _mesh("3", timed).unknowns

    def efficiency(mesh: Mesh, ranks: int) -> float:
        box = partition.largest_box(mesh.points, partition.process_grid(mesh.points, ranks))
        work = per_unknown * math.prod(box) * (mesh.sizes.nt - 1)
        return per_unknown * mesh.unknowns / ranks / (work + modelled(mesh, ranks).network_seconds)

    rows = []
    for name, sizes in _PROJECTED:
        mesh = _mesh(name, sizes)
        model = modelled(mesh, 1024)
        useful = max(2**k for k in range(17) if efficiency(mesh, 2**k) >= 0.5)
        figures = {"reductions": model.reductions, "bytes": model.bytes, "useful_ranks": useful}
        rows.append(_describe(name, sizes, 1024) | figures | {"efficiency": efficiency(mesh, 1024)})
    columns = [Column("problem", "example"), Column("parts", "cut")]
    columns += [Column("reductions", "reductions", "d"), Column("bytes", "bytes", ",d")]
    columns += [
        Column("efficiency", "efficiency", ".0%"),
        Column("useful_ranks", "useful ranks", ",d"),
    ]
    notes = [
        f"Measured here: {1e9 * per_unknown:.0f} ns per unknown and iteration. Assumed: "
        f"{1e6 * _LATENCY:g} us per message and {_BANDWIDTH / 1e9:g} GB/s per rank.",
        "useful ranks: the largest power of two with an efficiency of 50% or more.",
    ]
    return Table(
        "Projection, not a measurement: one iteration on 1,024 ranks", columns, rows, notes
    )
