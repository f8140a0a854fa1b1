"""What the benchmark solves, and by which methods."""

from dataclasses import dataclass
from typing import Any

from blochtorrey.discrete.mesh import Mesh
from blochtorrey.model.examples import example
from blochtorrey.model.problem import Problem
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime import options_file
from blochtorrey.studies import jobs

BASELINES = ("plain", "stepping", "diagonalised")
OURS = ("default", "fastest")
_SHIPPED = {"default": "bcgs", "fastest": "fastest", "levels": "fastest", "lu": "lu"}
_LARGEST_LU = 70_000
_LARGEST_BASELINE = 8192  # they form G and the time matrix in full

_SQUARE = {"alpha": 0.35, "beta": 1.5, "domain": [(0, 1)] * 2}
_PHASES = {"alpha": 0.8, "beta": 1.8, "kappa": 0.002, "t_final": 12.0, "reaction": "u - u^3"}
_RIPPLE = "0.1*sin(3*pi*x)*sin(2*pi*y) + 0.03*sin(pi*x)*sin(pi*y)"
_CIRCLING = "exp(-((x - 0.5 - 0.3*cos(2*pi*t))^2 + (y - 0.5 - 0.3*sin(2*pi*t))^2)/0.001)"
# These have no exact solution. All but the last are written out again in stepping_baselines.py.
_PROBLEMS: dict[str, dict[str, Any]] = {
    "kappa": {**_SQUARE, "kappa": "0.1 + 0.9*x*y", "initial": "sin(pi*x)*sin(pi*y)"},
    "allen_cahn": {**_PHASES, "domain": [(0, 1)] * 2, "initial": _RIPPLE},
    "allen_cahn_1d": {**_PHASES, "domain": [(0, 1)], "initial": "0.1*sin(3*pi*x) + 0.03*sin(pi*x)"},
    "high_rank": {**_SQUARE, "kappa": 0.1, "initial": 0, "source": _CIRCLING},
}


@dataclass(frozen=True)
class Case:
    """One problem of the benchmark at one size."""

    name: str
    example: str  # a built-in one, or one of _PROBLEMS
    sizes: Sizes
    only: tuple[str, ...] = ()  # if given, just these methods, on one rank

    @property
    def is_built_in(self) -> bool:
        return self.example not in _PROBLEMS

    @property
    def problem(self) -> Problem:
        if self.is_built_in:
            return example(self.example)
        return Problem(**_PROBLEMS[self.example], time_mesh="uniform", space_mesh="uniform")

    @property
    def unknowns(self) -> int:
        return Mesh(self.problem, self.sizes).unknowns

    @property
    def description(self) -> str:
        what = f"Example {self.example}" if self.is_built_in else f"{len(self.sizes.nx)}D"
        return f"{what}, nx {self.sizes.nx[0]}, nt {self.sizes.nt}, {self.unknowns:,} unknowns"

    def runs(self) -> list[tuple[str, int]]:
        """The (method, number of ranks) pairs to time."""
        if self.only:
            return [(method, 1) for method in self.only]
        runs = [(method, ranks) for method in OURS for ranks in (1, 2)]
        is_square = set(self.sizes.nx) == {self.sizes.nt} and 4 < self.sizes.nt <= _LARGEST_BASELINE
        if is_square and self.example in ("2", "3"):
            runs += [(method, 1) for method in BASELINES]
        if self.unknowns <= _LARGEST_LU:
            runs.append(("lu", 1))
        return runs

    def job(self, method: str) -> jobs.Job:
        nx, nt = self.sizes.nx, self.sizes.nt
        if method in BASELINES and self.is_built_in:
            return jobs.BaselineJob(method, int(self.example), nt)
        if method in BASELINES:
            return jobs.SteppingJob(self.example, nx[0], nt)
        options = dict(options_file.shipped(f"{_SHIPPED[method]}.opts"))
        if method == "levels":
            options["time_basis"] = "levels"
        return jobs.SolveJob(self.problem, nx, nt, options, gives_last_level=not self.is_built_in)


_WITH_STEPPING, _128 = (*OURS, "stepping"), Sizes((128, 128), 128)
CASES = {
    "small": [Case("small", "2", Sizes((128,), 128))],
    "1d": [Case("1d", "2", Sizes((2048,), 2048))],
    "2d": [Case("2d", "3", Sizes((256, 256), 256))],
    "prime": [Case("prime", "2", Sizes((1009,), 1009))],
    "3d": [Case("3d", "cube", Sizes((48, 48, 48), 64))],
    "long": [
        Case("long/10", "2", Sizes((64,), 6554), OURS),
        Case("long", "2", Sizes((64,), 65536)),
    ],
    "wide": [
        Case("wide/10", "2", Sizes((6554,), 64), OURS),
        Case("wide", "2", Sizes((65536,), 64)),
    ],
    "kappa": [Case("kappa", "kappa", _128, _WITH_STEPPING)],
    "allen_cahn": [Case("allen_cahn", "allen_cahn", _128, _WITH_STEPPING)],
    "allen_cahn_1d": [Case("allen_cahn_1d", "allen_cahn_1d", Sizes((64,), 4096), _WITH_STEPPING)],
    "high_rank": [Case("high_rank", "high_rank", _128, (*OURS, "levels"))],
    "large": [Case("large", "cube", Sizes((96, 96, 96), 128), OURS)],
}
DEFAULT_CASES = tuple(name for name in CASES if name != "large")
