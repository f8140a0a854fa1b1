"""A problem on its grid: points, time levels, and this rank's share of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from blochtorrey.errors import InputError
from blochtorrey.model import checks
from blochtorrey.model.fields import Patch
from blochtorrey.model.problem import Problem, terms_of
from blochtorrey.numerics import time_mesh
from blochtorrey.numerics.caputo import CaputoWeights, UniformWeights
from blochtorrey.parallel.layout import Layout


@dataclass(frozen=True)
class Sizes:
    nx: tuple[int, ...]
    nt: int

    @classmethod
    def checked(cls, problem: Problem, nx: Any, nt: Any) -> "Sizes":
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a blochtorrey.Problem, not {type(problem).__name__}")
        counts = checks.per_axis("nx", nx, len(problem.domain))
        intervals = tuple(checks.whole_number("nx", count, 2) for count in counts)
        return cls(intervals, checks.whole_number("nt", nt, 2))

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(n - 1 for n in self.nx)

    @property
    def unknowns(self) -> int:
        return math.prod(self.points) * (self.nt - 1)


@dataclass(frozen=True)
class Steps:
    """One formula's run through time. Its first `weights.degree` levels are known beforehand."""

    weights: CaputoWeights
    times: np.ndarray
    positions: np.ndarray  # of its levels among the grid's

    @property
    def unknown(self) -> range:
        return range(self.weights.degree, len(self.times))


class Grid:
    """Every equation is multiplied by `scale`, h^β of the first axis, as in the paper's (2.5)."""

    def __init__(self, problem: Problem, sizes: Sizes, comm: Any) -> None:
        self.problem, self.terms, self.sizes, self.comm = problem, terms_of(problem), sizes, comm
        self.layout = Layout(comm, sizes.points)
        axes = list(zip(problem.domain, sizes.nx, strict=True))
        self.axes = tuple(np.linspace(low, high, n + 1) for (low, high), n in axes)
        self.spacing = tuple((high - low) / n for (low, high), n in axes)
        if not all(1e-50 < size < 1e50 for size in (*self.spacing, problem.t_final)):
            raise InputError("domain or t_final is too extreme for double precision; change units")
        powers = [h**beta for h, beta in zip(self.spacing, self.terms.beta, strict=True)]
        self.scale = powers[0]
        self.axis_scales = tuple(self.scale / power for power in powers)
        self.is_graded = problem.time_mesh == "graded"
        default = time_mesh.default_grading(problem.alpha)
        self.grading = float(problem.grading or default) if self.is_graded else 1.0
        self.start, self.main = self._graded_steps() if self.is_graded else self._uniform_steps()
        self.cache: dict[Any, Any] = {}  # set-up that the start and the main system share

    def _uniform_steps(self) -> tuple[Steps, Steps]:
        alpha, end, nt = self.problem.alpha, self.problem.t_final, self.sizes.nt
        count = time_mesh.start_steps(alpha, nt)
        fractions = np.linspace(0, 1, count + 1)
        start = UniformWeights(alpha, end / nt / count, count, 1, self.scale)
        main = UniformWeights(alpha, end / nt, nt, 2, self.scale)
        return (
            Steps(start, fractions * (end / nt), fractions),
            Steps(main, np.linspace(0, end, nt + 1), np.arange(nt + 1.0)),
        )

    def _graded_steps(self) -> tuple[Steps, Steps]:
        alpha, end, nt = self.problem.alpha, self.problem.t_final, self.sizes.nt
        unit = time_mesh.graded_levels(nt, self.grading)
        factor, positions = self.scale * end**-alpha, np.arange(nt + 1.0)
        return (
            Steps(CaputoWeights(alpha, unit[:2], 1, factor), end * unit[:2], positions[:2]),
            Steps(CaputoWeights(alpha, unit, 2, factor), end * unit, positions),
        )

    def patch(self, steps: Steps, levels: Any, box: tuple[slice, ...] | None = None) -> Patch:
        """The `levels` (a slice or indices) of `steps` on `box`: by default this rank's points."""
        if box is None:
            box = tuple(slice(part.start + 1, part.stop + 1) for part in self.layout.box)
        points = (axis[part] for axis, part in zip(self.axes, box, strict=True))
        t, *space = (values.copy() for values in np.ix_(steps.times[levels], *points))
        coordinates = {**dict(zip(checks.AXIS_NAMES, space, strict=False)), "t": t}
        return Patch(coordinates, steps.positions[levels], box, self.axes, self.sizes.nt)

    def face(self, axis: int, side: int, box: tuple[slice, ...]) -> tuple[slice, ...]:
        """`box` flattened onto one face."""
        at = side * self.sizes.nx[axis]
        return (*box[:axis], slice(at, at + 1), *box[axis + 1 :])

    def on_axis(self, axis: int, values: np.ndarray) -> np.ndarray:
        """This rank's part of `values`, one per interior point or mode, shaped to broadcast."""
        return values[self.layout.box[axis]].reshape(-1, *(1,) * (len(self.axes) - 1 - axis))
