"""Data at many levels, and right-hand sides, as short sums of a profile in time times a field.

Profiles are indexed [level, term] and fields [term, point]. K must be constant in time.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.space_operator import SpaceOperator
from blochtorrey.discrete.timeline import Instants, Steps
from blochtorrey.model.fields import Field
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.history import History
from blochtorrey.parallel.layout import Layout
from blochtorrey.runtime.petsc import logged

ReadLevels = Callable[
    [np.ndarray], np.ndarray
]  # from level indices to [level, point], collectively
_NEGLIGIBLE = 1e-14
_HIGH_RANK = "the data are not a short sum of products in t and x"
_LEAST_UNKNOWNS, _LEAST_LEVELS = 200_000, 16  # below which sampling every level is as quick


def separated(profiles: np.ndarray, sample: ReadLevels) -> tuple[np.ndarray, np.ndarray]:
    """Profiles and fields of data whose dependence on time lies in the span of `profiles`.

    The fields follow from as many levels, chosen where the profiles differ most.
    """
    scaled = profiles / np.maximum(np.abs(profiles).max(axis=0), 1e-300)
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    directions = directions[:, : max(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0]), 1)]
    chosen = np.sort(linalg.qr(directions.T, mode="r", pivoting=True)[1][: directions.shape[1]])
    return directions @ np.linalg.inv(directions[chosen]), sample(chosen)


class NotLowRank(Exception):
    """A solve in low rank has been given up, for the reason in the message."""


class LowRankMatrix:
    """`profiles` @ `fields`, with orthonormal fields. It is within `dropped` of all that was added.

    Every method is collective, and raises NotLowRank when it would need over `most`.
    """

    def __init__(self, layout: Layout, levels: int, most: int) -> None:
        self._layout, self._most = layout, most
        self.profiles, self.fields = np.zeros((levels, 0)), np.zeros((0, layout.size))
        self._largest = self.dropped = 0.0

    @property
    def rank(self) -> int:
        return len(self.fields)

    def add_product(self, profiles: np.ndarray, fields: np.ndarray) -> None:
        shares = self._absorb(fields, np.linalg.norm(profiles, axis=0))
        self.profiles += profiles @ shares

    def add_levels(self, sample: ReadLevels) -> None:
        """Reads every level. A few from all over come first, so that a high rank shows early."""
        count = len(self.profiles)
        spread = np.unique(np.linspace(0, count - 1, self._most + 4).round().astype(int))
        rows = sample(spread)
        if self._clear_rank(rows) > self._most:
            raise NotLowRank(_HIGH_RANK)
        self._add_rows(spread, rows)
        del rows
        others = np.setdiff1d(np.arange(count), spread)
        for chunk in self._layout.level_chunks(len(others), lines=2048):
            self._add_rows(others[chunk], sample(others[chunk]))

    def _clear_rank(self, rows: np.ndarray) -> int:
        """A lower bound on the rank of `rows`, which is far quicker to find than the fields."""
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
                raise NotLowRank(_HIGH_RANK)
            new = rest[sizes.argmax()]
            new = new - layout.reduce(self.fields @ new) @ self.fields
            new /= layout.norm(new)
            self.fields = np.vstack([self.fields, new])
            self.profiles = np.hstack([self.profiles, np.zeros((len(self.profiles), 1))])
            shares = np.hstack([shares, np.zeros((len(shares), 1))])
            # Against all the fields, since round-off leaves a little of the old ones behind.
            more = layout.reduce(rest @ self.fields.T)
            shares, rest = shares + more, rest - more @ self.fields


def known_products(
    steps: Steps, history: History, is_offset: bool
) -> tuple[np.ndarray, np.ndarray]:
    """What the known levels give to the time term, for the unknown u − u⁰ if it `is_offset`."""
    known = np.arange(steps.weights.degree)
    profiles = -steps.weights.block(np.array(steps.unknown), known)
    fields = np.array([history.level(number) for number in known.tolist()])
    return (profiles[:, 1:], fields[1:] - fields[0]) if is_offset else (profiles, fields)


def outflow(space: SpaceOperator, level: np.ndarray) -> np.ndarray:
    """K times one `level`. Collective."""
    product = np.zeros(level.shape)
    space.add_product(slice(0, 1), level, product)
    return product


def profiles_of(
    equation: Equation, instants: Instants, fields: Iterable[Field | None]
) -> np.ndarray | None:
    """Profiles that span all the `fields`' dependence on time, if their structure shows it."""
    grid, times = equation.grid, instants.times
    spans = [np.ones((len(times), 0))]
    for field in filter(None, fields):
        if (span := field.time_profiles(times, grid.nodes, grid.mesh.sizes.nt)) is None:
            return None
        spans.append(span)
    return np.hstack(spans)


def forcing(equation: Equation, instants: Instants) -> np.ndarray:
    """The source and the faces' inflow at some `instants`, indexed [level, point]. Collective."""
    out = np.zeros((len(instants), *equation.layout.shape))
    equation.add_forcing(instants, equation.diffusion(instants), out)
    return equation.layout.by_level(out)


def low_rank_right_hand_side(
    equation: Equation, steps: Steps, history: History, is_offset: bool
) -> Expansion | None:
    """`Equation.right_hand_side` for all of the levels, as a few products of profiles and fields.

    It is None unless the data separate, and the problem is large enough to gain by it.
    """
    data, count = equation.data, len(steps.unknown)
    is_large = count >= _LEAST_LEVELS and count * np.prod(equation.layout.points) >= _LEAST_UNKNOWNS
    if not is_large or equation.space_varies_in_time:
        return None
    instants = steps.sampled[steps.unknown.start :]
    spans = profiles_of(equation, instants, (*data.every("source"), *data.boundary.fields))
    if spans is None or spans.shape[1] > count / 4:
        return None
    with logged("BTRightHandSide"):
        parts = [known_products(steps, history, is_offset)]
        if spans.size:
            parts.append(separated(spans, lambda levels: forcing(equation, instants[levels])))
    profiles, fields = np.hstack([p for p, _ in parts]), np.vstack([f for _, f in parts])
    return Expansion(profiles, fields.reshape(len(fields), *equation.layout.shape))
