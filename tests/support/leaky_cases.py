"""Problems with Robin walls and membranes, of which `leaky` has the solutions."""

from dataclasses import dataclass

import numpy as np

import leaky
from blochtorrey import Problem, solve

RADIUS = {1: "abs(x)", 2: "hypot(x, y)", 3: "sqrt(x^2 + y^2 + z^2)"}
CLASSICAL = {"alpha": 1, "beta": 2, "time_mesh": "graded"}


def observed_order(errors):
    """Of errors on grids that double. A cut's error wavers, so it is the slope of a fitted line."""
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


@dataclass(frozen=True)
class Layers:
    """A slab, a disc or a ball, off its box's centre. With a `permeability` it has a core."""

    dimension: int = 2
    permeability: float | None = None
    transfer: float = 0.0
    alpha: float = 1.0
    t: float = 0.1

    @property
    def arguments(self):
        """Those of `leaky.layered`."""
        if self.permeability is None:
            return self.dimension, [0.95], [1.5], [], self.transfer, [1], self.alpha, self.t
        layers = [0.55, 0.95], [0.5, 1.5], [self.permeability], self.transfer, [1, 0]
        return self.dimension, *layers, self.alpha, self.t

    def problem(self, **more):
        r, flux = RADIUS[self.dimension], {"flux": f"-{self.transfer}*u"}
        keys = CLASSICAL | {"alpha": self.alpha, "t_final": self.t, "times": [self.t]}
        keys |= {"domain": [(-1, 1.03)] * self.dimension, "region": f"{r} < 0.95"}
        keys["boundary"] = {"region": {0: "reflecting", np.inf: 0}.get(self.transfer, flux)}
        if self.permeability is None:
            return Problem(**keys | {"kappa": 1.5, "initial": 1} | more)
        core = {"name": "core", "region": f"{r} < 0.55", "kappa": 0.5, "initial": 1}
        keys |= {"compartments": [core, {"name": "shell"}], "permeability": self.permeability}
        return Problem(**keys | {"kappa": 1.5, "initial": 0} | more)

    def exact(self, r):
        return leaky.layered(*self.arguments, r)

    def integrals(self):
        return leaky.layered_integrals(*self.arguments) * (2 if self.dimension == 1 else 1)

    def misses(self, solution):
        """At the last time and at each point. It is NaN outside."""
        return solution.level(-1) - self.exact(np.sqrt(sum(x**2 for x in np.ix_(*solution.axes))))

    def errors(self, sizes, nt=64):
        """Their root mean square on each grid."""
        solutions = (solve(self.problem(grading=3), nx, nt) for nx in sizes)
        return np.array([np.sqrt(np.nanmean(self.misses(each) ** 2)) for each in solutions])


def slabs(permeability=2.0, left=(), right=(), at=0.43, **keys):
    """Two closed slabs, of which the left one is full at first."""
    parts = [
        {"name": "left", "region": f"x < {at}", "kappa": 0.5, "initial": 1, **dict(left)},
        {"name": "right", "kappa": 1.5, "initial": 0, **dict(right)},
    ]
    common = CLASSICAL | {"domain": [(0, 1)], "t_final": 0.1, "boundary": "reflecting"}
    return Problem(**common | {"compartments": parts, "permeability": permeability} | keys)


def in_slabs(x, permeability=2.0, alpha=1, t=0.1, at=0.43):
    """The solution of `slabs`."""
    return leaky.layered(1, [at, 1], [0.5, 1.5], [permeability], 0, [1, 0], alpha, t, x)
