"""The sample in the scanner, on a grid: all that its measurements have in common."""

import math

import numpy as np

from blochtorrey.discrete.compartments.equation import equation_of
from blochtorrey.discrete.equation import Equation
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.discrete.sampler import Sampler
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.errors import InputError
from blochtorrey.model.problem import Problem
from blochtorrey.mri.equation.bloch import BlochLines
from blochtorrey.mri.equation.extrusion import Extrusion
from blochtorrey.parallel.layout import interleaved
from blochtorrey.runtime.petsc import MPI, Comm, shared_errors

_MOST_RELAXATION = 500  # e-folds between the places that relax most and least; e^710 overflows


class Sample:
    """The spins' density, diffusion and relaxation, for a `problem` that ends at the latest echo.

    `shares` are each point's share of all the spins, and then the same within each of the
    `compartments`. Making it is collective.
    """

    def __init__(self, problem: Problem, mesh: Mesh, comm: Comm) -> None:
        self.alpha, self.equation = problem.alpha, equation_of(problem, mesh, comm)
        self.grid, self.layout, data = self.equation.grid, self.equation.layout, self.equation.data
        self.space = self.equation.space(self.equation.timeline.main.levels[:1])
        is_uniform = data.is_uniform and self.space.medium.is_homogeneous
        self.lines = BlochLines(self.grid, self.space.diffusion.lines.operators, is_uniform)
        self._active = self.grid.geometry.active
        rates = interleaved([_rates(each) for each in self.equation.layers], self.grid.axes)
        self.least_rate = float(
            self.layout.reduce(rates.min(initial=1e300, where=self._active), MPI.MIN)
        )
        self.extra_rates = np.where(self._active, rates - self.least_rate, 0.0)
        self._most_extra = self.layout.largest(self.extra_rates)
        if self._most_extra * problem.t_final > _MOST_RELAXATION:
            raise InputError(
                f"t2 is as short as {1 / (self._most_extra + self.least_rate):.3g} s in places, "
                f"under 1/{_MOST_RELAXATION} of the echo time; make such a place an absorbing wall"
            )
        self.relaxes_unevenly = self._most_extra > 0
        self.extrusion = Extrusion(self.space, bool(problem.extruded))
        self.compartments = np.zeros((len(data.compartments), *self.layout.shape), bool)
        for number, cells in enumerate(self.compartments):
            cells[self.layout.copy_of(number)] = True
        weights = self._weights()
        self.shares = np.concatenate([weights[None], weights * self.compartments])
        self.has_spins = not self.layout.anywhere(np.isnan(weights).any())
        # Φ is constant along these, so one transform serves all the levels.
        wrapping = [number for number, axis in enumerate(self.grid.axes) if axis.operator.wraps]
        self.steady_axes = [] if self._most_extra else wrapping

    def require_spins(self) -> None:
        """Refuses a grid that misses all the spins, or a compartment. Collective."""
        if len(self.compartments):
            self.grid.require_points()
        if not self.has_spins:
            raise InputError(
                f"no spins lie on the grid at nx = {','.join(map(str, self.grid.mesh.sizes.nx))}; "
                "check that initial is not 0, and that a region lies in the domain and has the "
                "same unit"
            )

    def positions(self, axis: int) -> np.ndarray:
        """The cells' distances from the middle of an axis, shaped to broadcast."""
        nodes = self.grid.axes[axis].nodes
        return self.grid.on_axis(axis, nodes[1:-1] - (nodes[0] + nodes[-1]) / 2)

    def product(self, fields: np.ndarray) -> np.ndarray:
        """K times some real `fields`, in SI units. Collective."""
        image = np.zeros(fields.shape)
        for chunk in self.layout.level_chunks(len(fields)):
            self.space.add_product(FIRST_LEVEL, fields[chunk], image[chunk])
        return image / self.equation.scale

    def initial(self, count: int) -> np.ndarray:
        """w at t = 0, for `count` measurements."""
        return np.ones((1, count, 1, *(1,) * (len(self.layout.shape) - 1)), complex) * self._active

    def factors(self, times: np.ndarray, q: np.ndarray) -> np.ndarray:
        """e^−Φ [t, measurement, x, y, z] for `q` [t, measurement, axis], without the least rate of
        relaxation. The periodic axes are left out."""
        spread = (..., *(None,) * len(self.layout.shape))
        factors = np.ones(q.shape[:2], complex)[spread]
        for number, axis in enumerate(self.grid.axes):
            x = self.positions(number) * (not axis.operator.wraps)
            factors = factors * np.exp(-1j * q[..., number][spread] * x)
        if self._most_extra:
            factors *= np.exp(-times[:, None][spread] * self.extra_rates)
        return factors

    def angles(self, q: np.ndarray) -> dict[int, np.ndarray]:
        """q h along each periodic axis, from `q` at all the levels. Phase that is left at the echo
        would not be periodic, so it is rewound there."""
        axes = enumerate(self.grid.axes)
        return {n: (q - q[-1])[..., n] * axis.spacing for n, axis in axes if axis.operator.wraps}

    def signals(self, by_start: np.ndarray) -> np.ndarray:
        """From the signals [measurement, x, y, z] of the spins that start at each point, the whole
        signal and then each compartment's share of it, indexed [measurement, part]. Collective."""
        sums = self.layout.by_level(by_start) @ self.layout.by_level(self.shares).T
        real, imaginary = self.layout.reduce([sums.real, sums.imag])
        return np.asarray(real + 1j * imaginary)

    def _weights(self) -> np.ndarray:
        """Each point's share of the spins. Those nearest an absorbing face or wall have no point,
        and count only in the total."""
        grid, density = self.grid, self.equation.initial()[0]
        with shared_errors(self.layout.comm):
            for number, layer in enumerate(self.equation.layers):
                own = density[self.layout.copy_of(number)]
                start = layer.grid.patch(layer.timeline.main.levels[:1])
                is_good = own >= -1e-9 * density.max(initial=0)
                layer.data.initial.require(is_good, own, start, "a density, not negative")
            volumes, inside = grid.geometry.volumes, grid.geometry.fractions
        widened = math.prod(map(grid.widths, range(len(grid.axes))))
        sums = [(density * volumes * widened).sum(), inside.sum(), volumes.sum()]
        mass, whole, active = self.layout.reduce(sums)
        return density * volumes * (active / whole / mass if mass > 0 else np.nan)


def _rates(layer: Equation) -> np.ndarray:
    """1/T₂ in the cells of one compartment, or of a domain that has none."""
    grid, t2, start = layer.grid, layer.data.t2, layer.timeline.main.levels[:1]
    if t2 is None:
        return np.zeros(grid.layout.shape)
    with shared_errors(layer.comm):
        times = np.broadcast_to(grid.sample(t2, start), (1, *grid.layout.shape))
        t2.require((times > 0) | ~grid.geometry.active, times, grid.patch(start), "positive")
        if grid.mesh.is_fitted and t2.is_function:
            rates = Sampler(grid, t2.reciprocal()).at(start)  # whose mean counts in a cell
            return np.broadcast_to(rates, times.shape)[0]
    return 1 / np.where(grid.geometry.active, times[0], np.inf)
