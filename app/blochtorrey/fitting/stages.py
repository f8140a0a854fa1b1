"""A fit in stages: the optimum on one grid, and on finer ones while the grid's error matters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from blochtorrey.errors import InputError, NotConvergedError, TooLargeError
from blochtorrey.fitting.data import Data
from blochtorrey.fitting.model import Model
from blochtorrey.fitting.optimiser import Optimum, minimise
from blochtorrey.fitting.residuals import LEAST_SPREAD, Residuals, misfit
from blochtorrey.fitting.uncertainty import Directions, Uncertainty, uncertainty_of
from blochtorrey.fitting.unknowns import Scaling, Unknowns
from blochtorrey.parallel.teams import Teams
from blochtorrey.runtime.clock import STOPS, Clock
from blochtorrey.runtime.options import Options
from blochtorrey.solver.plan.method import time_limit

HARMLESS = 0.3  # standard errors, by which the grid may move a parameter
_MOST_WORK, _MOST_STAGES = 4e7, 8  # points times levels
_STEEP = 30  # a sensitivity at which a difference is no longer a slope
_MOST_SCALINGS, _MOST_SEARCHES = 6, 3  # on one grid


@dataclass(frozen=True)
class Stage:
    """The optimum of one `model`, and what its grid may have done to it.

    Attributes:
        values: The parameters'.
        predicted: The model's values, without the signals' scale.
        slopes: Of the parameters, by the variables that `uncertainty` is of.
        shifts: For space and time, how many standard errors the grid may have moved the optimum.
        errors: For both, the model's own, as a share of the range of its values.
    """

    model: Model
    optimum: Optimum
    values: np.ndarray
    predicted: np.ndarray
    slopes: np.ndarray
    uncertainty: Uncertainty | None
    shifts: np.ndarray
    errors: np.ndarray


class Stages:
    """Fits the `unknowns` to the `data`. Every method is collective.

    nx and nt grow where they are `free`, but not once the model's error is within the `tolerance`.
    """

    def __init__(
        self,
        data: Data,
        unknowns: Unknowns,
        free: tuple[bool, bool],
        tolerance: float,
        teams: Teams,
        options: Options,
    ) -> None:
        self._data, self._unknowns, self._teams, self._options = data, unknowns, teams, options
        self._free, self._tolerance = np.array(free), tolerance
        self._clock = Clock(teams.comm, time_limit(options), stops_on_signals=True)
        self.progress, self.solves, self.iterations = self._clock.progress, 0, 0

    def run(self, model: Model) -> Stage:
        """The last stage. An error at the first guess is raised."""
        stage = self._searched(model, self._unknowns.guess)
        for _ in range(_MOST_STAGES):
            if not (doublings := self._doublings(stage)).any():
                break
            finer = stage.model.finer(*doublings.tolist())
            if math.prod(finer.nx) * (finer.nt or 100) > _MOST_WORK:
                break
            try:
                stage = self._searched(finer, stage.values)
            except (TooLargeError, NotConvergedError) as error:
                if (reason := getattr(error, "reason", "")) in STOPS:
                    stopped = replace(stage.optimum, reason=reason, failure=str(error))
                    return replace(stage, optimum=stopped)
                break  # the report says what this grid's error is
        return stage

    def matters(self, stage: Stage) -> bool:
        """Whether the grid's error does."""
        return bool(stage.shifts.sum() > HARMLESS and stage.errors.sum() > self._tolerance)

    def _doublings(self, stage: Stage) -> np.ndarray:
        is_cut_short = stage.uncertainty is None or stage.optimum.reason == "DIVERGED_MAXITS"
        if is_cut_short or not self.matters(stage):
            return np.zeros(2, int)
        excess = 2 * np.minimum(stage.shifts / HARMLESS, stage.errors / self._tolerance)
        excess = np.maximum(excess, 1.01 * (excess == excess.max()))
        most = [2 if len(stage.model.nx) == 1 else 1, 2]
        return (
            np.clip(np.ceil(np.log(np.maximum(excess, 1)) / np.log(4)), 0, most).astype(int)
            * self._free
        )

    def _searched(self, model: Model, values: np.ndarray) -> Stage:
        """A search that ends short begins again, since its values may have left their scale."""
        for _ in range(_MOST_SEARCHES):
            stage = self._stage(model, values)
            is_cut_short = stage.optimum.reason in (*STOPS, "DIVERGED_MAXITS")
            if not stage.optimum.failure or is_cut_short or np.array_equal(stage.values, values):
                break
            values = stage.values
        return stage

    def _scaled(self, model: Model, values: np.ndarray) -> tuple[Scaling, Residuals]:
        """A value's size may overstate its steps, as a position's does, or say nothing, as 0."""
        scaling = Scaling(self._unknowns, values)
        for left in reversed(range(_MOST_SCALINGS)):
            given = self._data, self._unknowns, scaling, self._teams, self._count
            residuals, start = Residuals(model, *given), scaling.variables(values)
            residuals.values(start)
            try:
                found = residuals.sensitivities(start)
            except NotConvergedError:  # the search meets that too, and reports it
                break
            if not left or found.max() < _STEEP:
                break
            scaling = scaling.finer(values, np.where(found < _STEEP, 1, found))
        return scaling, residuals

    def _stage(self, model: Model, values: np.ndarray) -> Stage:
        self._label = f"fitting at nx = {','.join(map(str, model.nx))}"
        (scaling, residuals), data, comm = self._scaled(model, values), self._data, self._teams.comm
        start = scaling.variables(values)
        optimum = minimise(residuals, start, scaling.low, scaling.high, self._options, comm)
        self.iterations += optimum.iterations
        if optimum.failure and optimum.reason not in STOPS and (cause := residuals.last_failure):
            optimum = replace(optimum, failure=f"{optimum.failure}; in one trial, {cause}")
        x, unknown = optimum.x, np.full(2, np.nan)
        found = (model, optimum, scaling.values(x), residuals.values(x), scaling.slopes(x))
        if optimum.reason in STOPS:
            return Stage(*found, None, unknown, unknown)
        try:
            jacobian, here = residuals.jacobian(x), misfit(data, residuals.values(x))
        except NotConvergedError:
            return Stage(*found, None, unknown, unknown)
        is_signal = data.quantity == "signal"
        uncertainty = uncertainty_of(jacobian, here, data.sigmas is not None, int(is_signal))
        shifts, errors = np.full((2, 2), np.inf)
        for number, in_space in enumerate((True, False)):
            neighbour, share = model.neighbour(in_space)
            if (other := self._tried(neighbour, scaling.values(x))) is not None:
                change = share * (misfit(data, other) - here)
                moved = np.abs(Directions(jacobian).solve(change)) / uncertainty.errors
                beside = np.sqrt(np.mean(change**2)) / uncertainty.noise
                shifts[number] = np.nan_to_num(np.fmax.reduce([*moved, beside]), nan=np.inf)
                own = residuals.values(x)
                size = max(np.ptp(own), LEAST_SPREAD * np.abs(own).max()) or 1.0
                errors[number] = share * np.abs(other - own).max() / size
        return Stage(*found, uncertainty, shifts, errors)

    def _tried(self, model: Model, values: np.ndarray) -> np.ndarray | None:
        self.solves += 1
        try:
            return model.values(self._unknowns.problem_at(values, model.base), self._teams.comm)
        except (InputError, NotConvergedError):
            return None

    def _count(self, solves: int) -> None:
        self._clock.check()
        self.solves += solves
        self.progress.label = f"{self._label}, solve {self.solves}"
