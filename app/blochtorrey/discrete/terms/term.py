"""What every term of the matrix offers, and what those of the space operator K declare."""

from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from blochtorrey.discrete.lines import Lines

# The rows for a slice of an `Order`'s points, with all columns.
Entries = Callable[[slice], sparse.csr_array]

ALL_LEVELS, FIRST_LEVEL = slice(None), slice(0, 1)


class Order(Protocol):
    """The paper's numbering of unknowns, time fastest, and the `points` whose rows are wanted."""

    points: range
    levels: int

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """`values`, which broadcast to each rank's box, indexed [point, level]. Collective."""


class Term(Protocol):
    """A matrix that acts on arrays indexed [t, x, y, z], for the levels of one window."""

    def diagonal(self) -> np.ndarray:
        """Its diagonal, as values that broadcast to [t, x, y, z]."""

    def entries(self, order: Order) -> Entries:
        """Its rows for the first `order.levels` levels. Collective, though the result is not."""


class LevelTerm(Term, Protocol):
    """A term that acts on each level alone."""

    def add_product(
        self, levels: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        """Adds its product with `x` at some `levels` to `out`. Collective.

        One level of `x` may stand for all of them.
        """


class SpaceTerm(LevelTerm):
    """A term of the space operator K, multiplied by the equation's scale.

    It says what it is, and the planner takes only the shortcuts that all terms allow.
    """

    is_symmetric = False  # under the weights that make diffusion so
    is_conservative = False  # it leaves a constant alone, and moves no mass under those weights
    is_local = False  # it couples only cells that lie a few steps apart
    is_constant_in_time = False  # within its window

    def eigenvalue_bounds(self) -> tuple[float, float]:
        """Bounds on the real parts of its eigenvalues. Collective."""
        raise NotImplementedError

    def on(self, lines: Lines) -> Self:
        """The same term with other `lines`, as for a Bloch shift. A diagonal one needs none."""
        return self
