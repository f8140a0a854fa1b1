"""How a solve ended: that of one window, or of all the windows so far."""

import math
from dataclasses import dataclass, field, replace

FALSE_CONVERGENCE = "DIVERGED_TRUE_RESIDUAL"
ROUND_OFF = 1e-14  # a residual this small beside ‖diag(M̃) x‖ is the best that doubles can do
SLACK = 10  # between the residual that a method tracks and the one computed afresh


@dataclass
class Outcome:
    """The verdict and the work of one window, or of several that `followed_by` has joined."""

    reason: str = "NOT_RUN"
    failure: str = ""  # empty if the system was solved
    ksp_type: str = ""
    iterations: int = 0
    newton_iterations: int = 0
    most_iterations: int = 0  # in one window
    residual_norm: float = 0.0
    rhs_norm: float = 0.0
    may_halve: bool = False  # whether smaller windows could succeed where this one failed
    windows: int = 0
    time_functions: int | None = None  # if time was compressed
    space_functions: int | None = None  # if space was reduced
    halved_after: str = ""  # the reason of the first window that was halved
    history: list[float] = field(default_factory=list)  # residual norms in the first window
    iteration_cost: dict[str, float] = field(default_factory=dict)

    @property
    def residual(self) -> float:
        return self.residual_norm / self.rhs_norm if self.rhs_norm else self.residual_norm

    def followed_by(self, window: "Outcome") -> "Outcome":
        first = self if self.windows else window
        return replace(
            self._with_work_of(window),
            reason=window.reason,
            failure=window.failure,
            ksp_type=window.ksp_type or self.ksp_type,
            residual_norm=math.hypot(self.residual_norm, window.residual_norm),
            rhs_norm=math.hypot(self.rhs_norm, window.rhs_norm),
            windows=self.windows + 1,
            time_functions=window.time_functions,
            space_functions=window.space_functions,
            history=first.history,
            iteration_cost=first.iteration_cost,
        )

    def with_solve(self, solve: "Outcome") -> "Outcome":
        """For a window that takes several solves, and has a residual of its own."""
        return replace(
            self._with_work_of(solve),
            reason=solve.reason,
            ksp_type=solve.ksp_type,
            iteration_cost=solve.iteration_cost,
        )

    def after_halving(self, failed: "Outcome") -> "Outcome":
        return replace(self._with_work_of(failed), halved_after=self.halved_after or failed.reason)

    def _with_work_of(self, other: "Outcome") -> "Outcome":
        return replace(
            self,
            iterations=self.iterations + other.iterations,
            newton_iterations=self.newton_iterations + other.newton_iterations,
            most_iterations=max(self.most_iterations, other.iterations),
        )
