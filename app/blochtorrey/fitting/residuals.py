"""A model's misfit as a function of the scaled variables, and its Jacobian by differences."""

from collections.abc import Callable

import numpy as np

from blochtorrey.errors import InputError, NotConvergedError
from blochtorrey.fitting.data import Data
from blochtorrey.fitting.model import Model
from blochtorrey.fitting.unknowns import Scaling, Unknowns
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime.clock import STOPS
from blochtorrey.runtime.petsc import Comm

# A relative change. It is large enough to step over a solver's noise, and a cut cell's kinks.
STEP = 1e-3
LEAST_SPREAD = 1e-4  # of values that lie on a constant background, as a share of that


def scale_of(data: Data, values: np.ndarray) -> float:
    """The factor by which a model's `values` fit the data best; 1 unless they are signals."""
    if data.quantity != "signal":
        return 1.0
    weighted = values / (1 if data.sigmas is None else data.sigmas**2)
    return float(weighted @ data.values / (weighted @ values or 1))


def misfit(data: Data, values: np.ndarray) -> np.ndarray:
    """The scaled `values` less the data, over their sigmas or else over their root mean square."""
    sizes = np.sqrt(np.mean(data.values**2)) or 1.0 if data.sigmas is None else data.sigmas
    return np.asarray((scale_of(data, values) * values - data.values) / sizes)


class Residuals:
    """The `misfit` of `model`, in the variables of `scaling`. Every method is collective.

    `count` is called with the number of solves before they are made, and may end the fit.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        unknowns: Unknowns,
        scaling: Scaling,
        teams: Teams,
        count: Callable[[int], None],
    ) -> None:
        self._model, self._data, self._unknowns, self._scaling = model, data, unknowns, scaling
        self._teams, self._count = teams, count
        self._values: dict[bytes, np.ndarray | Exception] = {}
        self._jacobians: dict[bytes, np.ndarray] = {}

    def values(self, x: np.ndarray) -> np.ndarray:
        """The model's. It raises the error of a problem that can't be solved."""
        if (key := x.tobytes()) not in self._values:
            self._count(1)
            self._values[key] = self._tried(x, self._teams.comm)
        if isinstance(found := self._values[key], Exception):
            raise found
        return found

    @property
    def last_failure(self) -> Exception | None:
        """That of the latest trial that could not be solved."""
        return next((v for v in reversed(self._values.values()) if isinstance(v, Exception)), None)

    def at(self, x: np.ndarray) -> np.ndarray | None:
        """None if the problem can't be solved there."""
        try:
            return misfit(self._data, self.values(x))
        except (InputError, NotConvergedError):
            if x.tobytes() not in self._values:  # the fit itself was stopped
                raise
            return None

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """Teams of ranks share its columns. It is 0 where the problem can't be solved."""
        if (here := self.at(x)) is None:
            return np.zeros((len(self._data.values), len(x)))
        if (key := x.tobytes()) not in self._jacobians:
            self._count(len(x))

            def columns(team: Comm, share: range) -> list[np.ndarray]:
                return [self._column(x, here, number, team) for number in share]

            shares = self._teams.run(min(self._teams.comm.size, len(x)), len(x), columns)
            self._jacobians[key] = np.transpose([each for share in shares for each in share])
        return self._jacobians[key]

    def sensitivities(self, x: np.ndarray) -> np.ndarray:
        """How quickly each variable changes the model, over the spread of that or of the data."""
        zero = misfit(self._data, np.zeros(len(self._data.values)))
        both = zero, misfit(self._data, self.values(x)) - zero
        spread = max(max(each.std(), LEAST_SPREAD * np.abs(each).max()) for each in both)
        return np.asarray(np.sqrt(np.mean(self.jacobian(x) ** 2, axis=0)) / (spread or 1))

    def _column(self, x: np.ndarray, here: np.ndarray, number: int, team: Comm) -> np.ndarray:
        """By a step towards the further bound, or else the other way."""
        rooms = self._scaling.high[number] - x[number], self._scaling.low[number] - x[number]
        found: np.ndarray | Exception = InputError("its bounds leave no room")
        for step in sorted(filter(None, np.clip(rooms, -STEP, STEP)), key=lambda s: -abs(s)):
            found = self._tried(x + step * (np.arange(len(x)) == number), team)
            if not isinstance(found, Exception):
                return np.asarray((misfit(self._data, found) - here) / step)
        raise NotConvergedError(
            f"no change in {self._unknowns.names[number]} can be solved: {found}"
        )

    def _tried(self, x: np.ndarray, comm: Comm) -> np.ndarray | Exception:
        try:
            problem = self._unknowns.problem_at(self._scaling.values(x), self._model.base)
            return self._model.values(problem, comm)
        except (InputError, NotConvergedError) as error:
            if getattr(error, "reason", "") in STOPS:
                raise
            return error
