"""The part of the method that concerns the KSP: its type, its norm, and what its vectors hold."""

from collections.abc import Mapping
from dataclasses import dataclass

from blochtorrey.discrete.medium import Contrast, Medium
from blochtorrey.shells.level.solver import LevelSolver
from blochtorrey.solver.plan.settings import Settings

# Methods that can stop on the true residual with the preconditioner on the right, or as they are.
_TRUE_NORM_METHODS = ("bcgs", "gmres", "lgmres", "cgs", "richardson", "bicg", "cg", "fbcgs")
# Methods whose preconditioner may differ a little from one application to the next.
_FLEXIBLE = ("fbcgs", "fgmres", "gcr", "richardson")
_OF_SIDE = {"ksp_pc_side", "ksp_norm_type"}
# Options that show a vector or a matrix.
_VIEWERS = (
    *(f"ksp_view_{name}" for name in ("mat", "pmat", "rhs", "sol", "preconditioned_operator")),
    *("ksp_monitor_sol", "snes_view_sol", "snes_monitor_sol", "snes_monitor_residual"),
    *("snes_test_jacobian", "snes_compare", "mat_view", "vec_view"),
)
_OF_TRUE_RESIDUAL = ("residual", "norm_type", "monitor_", "guess", "knoll", "converged_use")


@dataclass(frozen=True)
class Krylov:
    """The KSP for one window, and what its vectors hold."""

    ksp_type: str
    options: Mapping[str, str]  # put into PETSc's database while the KSP lives
    frame: str  # "grid", "modes" or "natural"
    may_split: bool  # P_r⁻¹ joins the matrix, if the KSP preconditions on the left
    may_fuse: bool  # and P_l⁻¹ too, since nothing looks at the unpreconditioned residual
    may_rise: bool  # the residual can rise a long way before it falls
    trusts_preconditioner: bool  # its norm may stand for the error
    has_inverse: bool  # the preconditioner is exact, and the true residual will check its answer
    may_halve: bool  # a window that fails is tried again in halves

    @property
    def is_flexible(self) -> bool:
        return self.ksp_type in _FLEXIBLE


def choose_krylov(
    settings: Settings, medium: Medium, level_solver: type[LevelSolver] | None
) -> Krylov:
    """The KSP for those `settings` in that `medium`, around the `level_solver` if there is one."""
    bilateral, has_reaction, contrast = settings.bilateral, settings.has_reaction, medium.contrast
    is_steady = medium.change_in_time == 1 and not has_reaction
    is_exact = level_solver is not None and level_solver.is_exact
    is_nested = level_solver is not None and level_solver.must_iterate(medium, settings.given)
    is_constant = not has_reaction and contrast is Contrast.NONE
    is_hard = has_reaction or contrast is Contrast.HIGH
    ksp_type = settings.given.get("ksp_type") or _default_type(settings, is_constant, is_nested)

    added = {"ksp_type": ksp_type, "pc_type": settings.pc_type, **settings.petsc_options}
    if settings.pc_type == "python":
        added["pc_python_type"] = settings.python_type
    if bilateral is not None:
        added["pc_bilateral_basis"] = bilateral.basis
    if _tests_true_norm(settings, ksp_type, is_exact or contrast is Contrast.HIGH):
        added["ksp_norm_type"] = "unpreconditioned"
    if ksp_type == "bcgsl" and _may_be_exact(settings):
        # BiCGSTAB(l) tests for convergence after l steps, and breaks down if one has sufficed.
        added["ksp_bcgsl_ell"] = settings.given.get("ksp_bcgsl_ell") or "1"

    frame = _frame(settings, is_constant)
    form = bilateral and (bilateral.form or ("split" if is_constant else "product"))
    may_split = form == "split" and frame != "natural" and not has_reaction
    return Krylov(
        ksp_type=ksp_type,
        options=added,
        frame=frame,
        may_split=may_split and ksp_type not in ("preonly", "cg"),
        may_fuse=_may_fuse(settings, ksp_type),
        may_rise=is_hard,
        trusts_preconditioner=bilateral is not None
        and contrast is not Contrast.HIGH
        and not is_nested,
        has_inverse=is_exact and is_steady and "ksp_norm_type" in added,
        may_halve=is_hard and not settings.is_tuned,
    )


def _default_type(settings: Settings, is_constant: bool, is_nested: bool) -> str:
    """`is_constant` says that κ is constant and that there is no reaction, and `is_nested` that the
    preconditioner has an iteration of its own."""
    bilateral = settings.bilateral
    is_exact = (
        is_constant
        and bilateral is not None
        and (bilateral.basis, bilateral.time_solve) == ("auto", "substitution")
        and "sine" not in settings.bases
    )
    if settings.is_direct or is_exact:
        return "preonly"
    needs_left = _OF_SIDE & settings.given.keys() or settings.given.get("snes_type") == "newtontr"
    if is_nested and not needs_left:
        return "fbcgs"
    return "cg" if settings.solver == "fast_l1" and is_constant else "bcgs"


def _tests_true_norm(settings: Settings, ksp_type: str, is_hard: bool) -> bool:
    """Newton's method judges each step by the true residual, and so does the paper's CG."""
    if ksp_type not in _TRUE_NORM_METHODS or _OF_SIDE & settings.given.keys():
        return False
    if settings.has_reaction:
        return settings.given.get("snes_type") != "newtontr"  # that one needs the left
    return is_hard or ksp_type == "cg"


def _may_be_exact(settings: Settings) -> bool:
    if settings.bilateral is None:
        return settings.is_direct
    axes = zip(settings.mesh.axes, settings.bases, strict=True)
    return all(axis.operator.is_diagonal_in(basis) for axis, basis in axes)


def _may_fuse(settings: Settings, ksp_type: str) -> bool:
    own = (name for name in settings.given if name.startswith("ksp_"))
    is_monitored = any(word in name for name in own for word in _OF_TRUE_RESIDUAL)
    is_swept = settings.bilateral is not None and settings.bilateral.time_solve == "substitution"
    return (
        is_swept and ksp_type in ("bcgs", "gmres") and not (is_monitored or settings.is_compressed)
    )


def _frame(settings: Settings, is_constant: bool) -> str:
    # What a user's own preconditioner or viewer gets must be in the documented ordering.
    is_viewed = any(name.startswith(_VIEWERS) for name in settings.given)
    is_users = settings.bilateral is None and settings.pc_type == "python"
    if is_viewed or is_users or settings.factorization is not None:
        return "natural"
    return (
        "modes"
        if settings.bilateral is not None and is_constant and not settings.use_fft
        else "grid"
    )
