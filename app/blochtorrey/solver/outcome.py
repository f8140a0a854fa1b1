"""How one solve ended."""

from dataclasses import dataclass, field, replace

FALSE_CONVERGENCE = "DIVERGED_TRUE_RESIDUAL"
ROUND_OFF = 1e-14  # a residual this small beside ‖diag(M̃) x‖ is the best that doubles can do
SLACK = 10  # between the residual that a method tracks and the one computed afresh


@dataclass
class Outcome:
    reason: str
    failure: str = ""  # empty if the system was solved
    ksp_type: str = ""
    iterations: int = 0
    newton_iterations: int = 0
    residual_norm: float = float("nan")
    rhs_norm: float = 1.0
    note: str = ""
    history: list[float] = field(default_factory=list)
    iteration_cost: dict[str, float] = field(default_factory=dict)

    @property
    def residual(self) -> float:
        return self.residual_norm / self.rhs_norm if self.rhs_norm else self.residual_norm

    def after(self, failed: "Outcome") -> "Outcome":
        """This outcome of time stepping, with the attempt on all levels that came before it."""
        return replace(
            self,
            iterations=self.iterations + failed.iterations,
            newton_iterations=self.newton_iterations + failed.newton_iterations,
            note=f"all levels at once ended with {failed.reason}, so they were solved one by one",
        )
