"""Data at many levels as a short sum of products: a profile in time by a field in space."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from blochtorrey.parallel.layout import Layout

ReadLevels = Callable[
    [np.ndarray], np.ndarray
]  # from level indices to [level, point], collectively
_NEGLIGIBLE = 1e-14


def separated(profiles: np.ndarray, sample: ReadLevels) -> tuple[np.ndarray, np.ndarray]:
    """Profiles and fields of data whose dependence on time lies in the span of `profiles`.

    The fields follow from as many levels, chosen where the profiles differ most.
    """
    scaled = profiles / np.maximum(np.abs(profiles).max(axis=0), 1e-300)
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    directions = directions[:, : max(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0]), 1)]
    chosen = np.sort(linalg.qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]])
    return directions @ np.linalg.inv(directions[chosen]), sample(chosen)


class RankTooHigh(Exception):
    pass


class LowRankMatrix:
    """`profiles` @ `fields`, with orthonormal fields. It is within `dropped` of all that was added.

    Every method is collective, and raises TooManyFields when it would need over `most`.
    """

    def __init__(self, layout: Layout, levels: int, most: int) -> None:
        self._layout, self._most = layout, most
        self.profiles, self.fields = np.zeros((levels, 0)), np.zeros((0, layout.size))
        self._largest = self.dropped = 0.0

    def add_product(self, profiles: np.ndarray, fields: np.ndarray) -> None:
        shares = self._absorb(fields, np.linalg.norm(profiles, axis=0))
        self.profiles += profiles @ shares

    def add_levels(self, sample: ReadLevels) -> None:
        """Reads every level. A few from all over come first, so that a high rank shows early."""
        count = len(self.profiles)
        spread = np.unique(np.linspace(0, count - 1, self._most + 4).round().astype(int))
        rows = sample(spread)
        if self._clear_rank(rows) > self._most:
            raise RankTooHigh
        self._add_rows(spread, rows)
        del rows
        others = np.setdiff1d(np.arange(count), spread)
        for chunk in self._layout.level_chunks(len(others), lines=2048):
            self._add_rows(others[chunk], sample(others[chunk]))

    def _clear_rank(self, rows: np.ndarray) -> int:
        """A lower bound, which is far quicker to find than the fields."""
        gram = self._layout.reduce(rows @ rows.T)
        if not np.isfinite(gram).all():
            return 0
        squares = np.linalg.eigvalsh(gram)
        return self._layout.comm.bcast(int(np.count_nonzero(squares > 1e-12 * squares[-1])))

    def _add_rows(self, levels: np.ndarray, rows: np.ndarray) -> None:
        for chunk in self._layout.level_chunks(len(levels), lines=2048):
            shares = self._absorb(rows[chunk], np.ones(len(levels[chunk])))
            self.profiles[levels[chunk]] += shares

    def _absorb(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The coefficients of `rows` in the fields, after adding those that they need."""
        layout = self._layout
        shares = layout.reduce(rows @ self.fields.T)
        rest = rows - shares @ self.fields
        while True:
            sizes = weights * np.sqrt(layout.reduce(np.einsum("ij,ij->i", rest, rest)))
            whole = np.hypot(sizes, weights * np.linalg.norm(shares, axis=1))
            self._largest = max(self._largest, whole.max(initial=0))
            if not sizes.max(initial=0) > 10 * _NEGLIGIBLE * self._largest:
                self.dropped = float(np.hypot(self.dropped, np.linalg.norm(sizes)))
                return shares
            if len(self.fields) == self._most:
                raise RankTooHigh
            new = rest[sizes.argmax()]
            new = new - layout.reduce(self.fields @ new) @ self.fields
            new /= layout.norm(new)
            self.fields = np.vstack([self.fields, new])
            self.profiles = np.hstack([self.profiles, np.zeros((len(self.profiles), 1))])
            shares = np.hstack([shares, np.zeros((len(shares), 1))])
            # Against all the fields, since round-off leaves a little of the old ones behind.
            more = layout.reduce(rest @ self.fields.T)
            shares, rest = shares + more, rest - more @ self.fields
