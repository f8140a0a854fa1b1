"""An equation whose operator L is linear and constant in time: K, less the reaction's slope."""

import numpy as np

from blochtorrey.discrete import low_rank_data
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.low_rank_data import LowRankMatrix, NotLowRank, separated
from blochtorrey.discrete.system import System
from blochtorrey.discrete.terms.diagonal import ReactionSlope
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.discrete.timeline import Instants
from blochtorrey.numerics.expansion import Expansion
from blochtorrey.numerics.schur_time import SchurTimeMatrix
from blochtorrey.runtime.petsc import MPI

_MOST_GROWTH = 12.0  # the logarithm of a factor, beyond which round-off swamps the early levels


class SteadyEquation:
    """`equation` at the `instants` of its unknown levels, where u starts from `initial`.

    Attributes:
        slope: ∂r/∂u at each point, or None without a reaction.
        spectrum: Bounds on the eigenvalues of L.

    Every method is collective, and raises NotLowRank on all ranks or on none.
    """

    def __init__(self, equation: Equation, instants: Instants, initial: np.ndarray) -> None:
        self.equation, self.layout = equation, equation.layout
        self._instants, self._initial = instants, initial
        self.space = equation.space(instants)
        self.slope = self._reaction_slope()
        self.spectrum = self._spectrum()

    def product(self, level: np.ndarray) -> np.ndarray:
        """L times one `level`."""
        image = np.zeros(level.shape) if self.slope is None else -self.slope * level
        self.space.add_product(FIRST_LEVEL, level, image)
        return image

    def system(self, time: np.ndarray) -> System:
        """L plus a small `time` matrix in real Schur form."""
        matrix = SchurTimeMatrix(time, self.equation.timeline.main.weights)
        system = System(TimeTerm(matrix, self.layout), self.space)
        if self.slope is None:
            return system
        diagonal = ReactionSlope(system.grid, system.levels)
        diagonal.values[...] = -self.slope
        diagonal.update_means()
        return system.plus(diagonal)

    def add_forcing(self, rhs: LowRankMatrix, about: np.ndarray) -> None:
        """Adds the source, the inflow, and the reaction at the level of u `about`, to `rhs`."""
        equation, data = self.equation, self.equation.data

        def forcing(levels: np.ndarray) -> np.ndarray:
            instants = self._instants[levels]
            out = low_rank_data.forcing(equation, instants)
            if self.slope is not None:
                reaction = equation.reaction(instants)
                reaction.check_data(self._initial)
                values = reaction.values(slice(None), np.repeat(self._initial, len(levels), axis=0))
                out += self.layout.by_level(values + self.slope * (about - self._initial))
            return out

        fields = (*data.every("source", "reaction"), *data.boundary.fields)
        if (spans := low_rank_data.profiles_of(equation, self._instants, fields)) is None:
            rhs.add_levels(forcing)
        elif spans.size:
            rhs.add_product(*separated(spans, forcing))

    def require_mild_growth(self, least_diagonal: float) -> None:
        """`least_diagonal` is that of the time matrix."""
        alpha, growth = self.equation.timeline.main.weights.alpha, -self.spectrum[0]
        if growth > 0.5 * least_diagonal:
            raise NotLowRank("the reaction grows too fast for the time step")
        if growth / self.equation.scale * self._instants.times[-1] ** alpha > _MOST_GROWTH**alpha:
            raise NotLowRank("the reaction may make u grow by too many orders")

    def require_linear_reaction(self, values: Expansion, rtol: float) -> None:
        """A formula's structure proves it linear. A callable is tried on all the `values` of u."""
        if all(field.is_affine for field in self.equation.data.reactions):
            return
        reaction, miss, size = self.equation.reaction(self._instants), 0.0, 0.0
        for chunk in self.layout.level_chunks(len(values), lines=2048):
            u = values[chunk]
            true = reaction.values(chunk, u)
            taken = reaction.values(chunk, self._initial + 0 * u) + self.slope * (u - self._initial)
            miss = max(miss, np.nan_to_num(np.abs(true - taken), nan=np.inf).max(initial=0))
            size = max(size, np.abs(taken).max(initial=0))
        miss, size = self.layout.reduce([miss, size], MPI.MAX)
        if miss > max(rtol, 1e-13) * size:
            raise NotLowRank("the reaction is not linear, or its slope changes in time")

    def _reaction_slope(self) -> np.ndarray | None:
        if not self.equation.data.reactions:
            return None
        reaction = self.equation.reaction(self._instants[:1])
        reaction.check_data(self._initial)
        if not reaction.is_linear(self._initial):
            raise NotLowRank("the reaction is not linear")
        return np.array(reaction.slopes(FIRST_LEVEL, self._initial))

    def _spectrum(self) -> tuple[float, float]:
        low, high = self.space.eigenvalue_bounds()
        if self.slope is not None:
            low = low - float(self.layout.reduce(self.slope.max(initial=-np.inf), MPI.MAX))
            high = high - float(self.layout.reduce(self.slope.min(initial=np.inf), MPI.MIN))
        return low, max(high, low + 1e-3 * abs(low))


def require_moderate_size(size: float) -> None:
    """Norms of other data would underflow or overflow. No data at all are quickly solved anyway."""
    if not 1e-100 < size < 1e100:
        raise NotLowRank("the data are zero, or of an extreme size")
