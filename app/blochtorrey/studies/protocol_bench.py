"""Thousands of rows in a disc and a ball, beside the matrix formalism, and a packing of axons."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from blochtorrey.mri.job import FAINT
from blochtorrey.output.table import Column, Row, Table
from blochtorrey.studies import jobs
from blochtorrey.studies.protocol_baselines import (
    DIFFUSIVITY,
    GAMMA,
    RADIUS,
    bessel_signals,
    protocol_rows,
)
from blochtorrey.studies.protocol_jobs import FormalismJob, ProtocolJob

_SHAPES = {"disc": 2, "ball": 3}
# Its κ spreads spins over the radius in 20 ms as the classical one does.
_FRACTIONAL = {"alpha": 0.7, "beta": 1.8, "kappa": DIFFUSIVITY * 0.02**0.3 * RADIUS**-0.2}
_WIDTH, _RADII, _LEAST_GAP = 40e-6, (1.8e-6, 2.9e-6), 0.5e-6  # of the packing
_EXACT_ROWS = 216
# Each is the time of one run over that of another, with the least and the most that it should be.
_TARGETS = (
    ("disc, matrix formalism", "disc", 1, inf),
    ("ball, matrix formalism", "ball", 3, inf),
    ("disc, fractional", "disc", -inf, 10),
    ("ball, fractional", "ball", -inf, 10),
    ("packing, to 1e-2", "disc", -inf, 10),
    ("packing, nx given", "disc", -inf, 10),
    ("disc, tenfold", "disc", -inf, 6),
    ("ball", "ball, 2 ranks", 1.6, inf),
)
_COLUMNS = (
    Column("case", "case"),
    Column("rows", "rows", ",d"),
    Column("seconds", "seconds", ".2f"),
    Column("peak_memory_mb", "peak MB", ".0f"),
    Column("nx", "nx", "d"),
    Column("space_functions", "functions", "d"),
    Column("error_estimate", "estimate", ".1e"),
    Column("error_max", "error", ".1e"),
)
_TARGET_COLUMNS = (
    Column("case", "ratio"),
    Column("ratio", "measured", ".2f"),
    Column("target", "target"),
    Column("verdict", ""),
)


@dataclass(frozen=True)
class Scale:
    """How large the cases are."""

    stride: int = 1  # of the rows that are taken
    formalisms: tuple[tuple[int, int], ...] = ((48, 30), (32, 100))  # cells and modes, by shape
    cylinders: int = 44
    voxels: int = 128
    tolerance: float | None = None  # in the disc and the ball


def protocol_bench(repeats: int, scale: Scale | None = None) -> dict[str, Table]:
    """A table of the runs, and one of the ratios that have targets."""
    scale = scale or Scale()
    usual = protocol_rows()[:: scale.stride]
    tenfold = np.vstack([protocol_rows(seed)[:: scale.stride] for seed in range(10)])
    with tempfile.TemporaryDirectory(prefix="blochtorrey-") as folder:
        schemes = {"usual": usual, "tenfold": tenfold, "hcp": _hcp_rows()[:: scale.stride]}
        paths = {name: Path(folder) / f"{name}.scheme" for name in schemes}
        for name, table in schemes.items():
            np.savetxt(paths[name], table, "%.9g", header="VERSION: STEJSKALTANNER", comments="")
        reports = jobs.run_in_turns(_runs(paths, scale), repeats, "protocol")
    # The tenfold protocol begins with the usual one.
    sample = np.arange(0, len(usual), max(len(usual) // _EXACT_ROWS, 1))
    exact = {shape: bessel_signals(count, usual[sample]) for shape, count in _SHAPES.items()}
    rows = []
    for (case, ranks), found in reports.items():
        row = {"case": case + ", 2 ranks" * (ranks == 2)} | _measures(found)
        if "seconds" in row and (shape := case.split(",")[0]) in exact and "fractional" not in case:
            errors = np.abs(found[0]["signals"][sample] - exact[shape])
            row["error_max"] = float(np.max(errors / np.maximum(exact[shape], FAINT)))
        rows.append(row)
    cells = " and ".join(f"{modes} modes on {n} cells across" for n, modes in scale.formalisms)
    notes = [
        "seconds: the whole job, from reading the scheme on, less interpreter start-up.",
        f"error: the largest relative one against Bessel modes, in {len(sample)} of the rows.",
        f"matrix formalism: {cells}, in the disc and the ball.",
        "fractional: alpha = {alpha} and beta = {beta}.".format(**_FRACTIONAL),
        f"packing: {scale.cylinders} periodic cylinders with membranes, as a smoothed image of "
        f"{scale.voxels}^2 voxels; the given nx is the image's.",
        *(f"{row['case']}: {row['message']}" for row in rows if "message" in row),
    ]
    return {
        "protocol": Table(f"Whole protocols; medians of {repeats}", _COLUMNS, rows, notes),
        "protocol_targets": Table("Their targets", _TARGET_COLUMNS, _ratios(rows)),
    }


def _runs(schemes: Mapping[str, Path], scale: Scale) -> dict[tuple[str, int], jobs.Job]:
    runs: dict[tuple[str, int], jobs.Job] = {}
    for (shape, dimension), sizes in zip(_SHAPES.items(), scale.formalisms, strict=True):
        keys = _cell(dimension) | {"tolerance": scale.tolerance}
        runs[f"{shape}, matrix formalism", 1] = FormalismJob(dimension, *sizes, schemes["usual"])
        runs[shape, 1] = ProtocolJob(keys, schemes["usual"])
        if shape == "disc":
            runs["disc, tenfold", 1] = ProtocolJob(keys, schemes["tenfold"])
        else:
            runs[shape, 2] = runs[shape, 1]
        runs[f"{shape}, fractional", 1] = ProtocolJob(keys | _FRACTIONAL, schemes["usual"])
    keys = _packing(scale.cylinders, scale.voxels)
    runs["packing, to 1e-2", 1] = ProtocolJob(keys | {"tolerance": 1e-2}, schemes["hcp"])
    runs["packing, nx given", 1] = ProtocolJob(keys, schemes["hcp"], scale.voxels)
    return runs


def _cell(dimension: int) -> dict[str, Any]:
    region = " + ".join(f"{axis}^2" for axis in "xyz"[:dimension]) + f" < {RADIUS}^2"
    keys = {"alpha": 1, "beta": 2, "kappa": DIFFUSIVITY, "initial": 1, "boundary": "reflecting"}
    return keys | {"domain": [(-RADIUS, RADIUS)] * dimension, "region": region}


def _packing(count: int, voxels: int) -> dict[str, Any]:
    """Cylinders that are placed at random, the largest first, where they touch no other."""
    random, width = np.random.default_rng(1), _WIDTH * (count / Scale.cylinders) ** 0.5

    def nearest(offsets: np.ndarray) -> np.ndarray:
        return (offsets + width / 2) % width - width / 2

    placed: list[tuple[np.ndarray, float]] = []
    for radius in np.sort(random.uniform(*_RADII, count))[::-1]:
        while True:
            centre = random.uniform(0, width, 2)
            if all(np.hypot(*nearest(centre - c)) > radius + r + _LEAST_GAP for c, r in placed):
                break
        placed.append((centre, radius))
    x = (np.arange(voxels) + 0.5) * width / voxels
    image = sum(np.hypot(*np.ix_(*nearest(x - c[:, None]))) < r for c, r in placed)
    axons = {"name": "axon", "region": {"array": image, "smooth": True}, "kappa": 1e-9}
    keys = {"alpha": 1, "beta": 2, "domain": [(0, width)] * 2, "boundary": "periodic", "initial": 1}
    return keys | {"compartments": [axons, {"name": "out", "kappa": 2e-9}], "permeability": 2e-5}


def _hcp_rows() -> np.ndarray:
    """288 rows, with the shells and the timing of the Human Connectome Project."""
    directions = np.random.default_rng(0).normal(size=(288, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    b, gap, pulse = np.repeat([0, 1e9, 2e9, 3e9], [18, 90, 90, 90]), 0.0431, 0.0106
    g = np.sqrt(b / (gap - pulse / 3)) / (GAMMA * pulse)
    return np.column_stack([directions, g, np.tile([gap, pulse, gap + pulse], (len(b), 1))])


def _measures(reports: list[jobs.Report]) -> Row:
    for report in reports:
        if not report["converged"]:
            return {"message": report["message"]}
    first = reports[0]
    return {
        "rows": len(first["signals"]),
        "seconds": median(report["seconds"]["total"] for report in reports),
        "peak_memory_mb": median(report["peak_memory_mb"] for report in reports),
        "nx": first.get("nx", [None])[0],
        **{key: first.get(key) for key in ("results_mb", "space_functions", "error_estimate")},
    }


def _ratios(rows: list[Row]) -> list[Row]:
    runs = {row["case"]: row for row in rows if "seconds" in row}
    found = [
        (f"time of {above} / {below}", runs[above]["seconds"] / runs[below]["seconds"], least, most)
        for above, below, least, most in _TARGETS
        if above in runs and below in runs
    ]
    if (many := runs.get("disc, tenfold")) and (few := runs.get("disc")):
        peak, results = (many[key] - few[key] for key in ("peak_memory_mb", "results_mb"))
        found.append(("added peak memory / added results", peak / results, -inf, 1))
    return [
        {
            "case": name,
            "ratio": ratio,
            "target": f"at least {least}" if most == inf else f"at most {most}",
            "verdict": "met" if least <= ratio <= most else "missed",
        }
        for name, ratio, least, most in found
    ]
