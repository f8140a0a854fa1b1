"""Timed runs of a whole protocol, each from its scheme file to its signals."""

import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from blochtorrey.errors import NotConvergedError
from blochtorrey.model.problem import Problem
from blochtorrey.runtime.process import MEGABYTE
from blochtorrey.studies.jobs import Report, failed, measured
from blochtorrey.studies.protocol_baselines import matrix_formalism

_FIGURES = ("nx", "space_functions", "error_estimate")


@dataclass(frozen=True)
class ProtocolJob:
    keys: Mapping[str, Any]  # of the problem, which takes time to make if it has an image
    scheme: Path
    nx: int | None = None

    def run(self) -> Report:
        from blochtorrey import Scheme, api
        from blochtorrey.runtime.petsc import MPI

        MPI.COMM_WORLD.Barrier()
        began = time.perf_counter()
        try:
            result = api.signal(Problem(**self.keys), Scheme.from_camino(self.scheme), self.nx)
        except NotConvergedError as error:
            return failed(error.reason, str(error))
        report = measured(began) | {key: result.report[key] for key in _FIGURES}
        return report | {"signals": result.signal, "results_mb": _bytes(vars(result)) / MEGABYTE}


@dataclass(frozen=True)
class FormalismJob:
    dimension: int
    cells: int
    modes: int
    scheme: Path

    def run(self) -> Report:
        began = time.perf_counter()
        rows = np.loadtxt(self.scheme, skiprows=1, ndmin=2)
        signals = matrix_formalism(self.dimension, self.cells, self.modes, rows)
        return measured(began) | {"signals": signals}


def _bytes(value: object) -> int:
    """The memory of `value` and of all that it holds, each counted once."""
    sizes, pending = dict[int, int](), [value]
    while pending:
        if id(each := pending.pop()) not in sizes:
            sizes[id(each)] = each.nbytes if isinstance(each, np.ndarray) else sys.getsizeof(each)
            if isinstance(each, dict | list | tuple):
                pending += each.values() if isinstance(each, dict) else each
    return sum(sizes.values())
