"""The terms that a system's matrix is a sum of: time, diffusion and a diagonal.

Each has a product and its transpose on arrays indexed [t, x, y, z], a diagonal, and entries.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from blochtorrey.parallel.natural import NaturalOrder

# The rows, in the paper's ordering, of a slice of this rank's points.
Entries = Callable[[slice], sparse.csr_array]


class Term(Protocol):
    def diagonal(self) -> np.ndarray:
        """Values that broadcast to [t, x, y, z]."""

    def entries(self, order: NaturalOrder) -> Entries:
        """Collective, though the function that it returns is not."""


class LevelTerm(Term, Protocol):
    """A term that acts on each level alone."""

    def add_product(
        self, chunk: slice, x: np.ndarray, out: np.ndarray, transpose: bool = False
    ) -> None:
        """Adds the product at the levels `chunk` to `out`. Collective."""
