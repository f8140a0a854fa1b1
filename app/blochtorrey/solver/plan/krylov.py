"""The part of the method that concerns the KSP: its type, its norm, and what its vectors hold."""

from blochtorrey.discrete.diffusivity import Contrast
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.errors import InputError
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc
from blochtorrey.solver.plan.stage import Krylov, Stage

# Methods that can stop on the true residual with the preconditioner on the right, or as they are.
_TRUE_NORM_METHODS = ("bcgs", "gmres", "lgmres", "cgs", "richardson", "bicg", "cg")
# Options that show a vector or a matrix.
_VIEWERS = (
    *(f"ksp_view_{name}" for name in ("mat", "pmat", "rhs", "sol", "preconditioned_operator")),
    *("ksp_monitor_sol", "snes_view_sol", "snes_monitor_sol", "snes_monitor_residual"),
    *("snes_test_jacobian", "snes_compare", "mat_view", "vec_view"),
)
_OF_TRUE_RESIDUAL = ("residual", "norm_type", "monitor_", "guess", "knoll", "converged_use")
# A user who sets the method or its limits, or asks for an error, gets just that.
_TUNING = ("snes_type", "snes_max_it", "snes_max_funcs", "ksp_max_it")
_ERRORS = "error_if_not_converged"


def choose_krylov(
    stage: Stage, options: Options, mesh: Mesh, has_reaction: bool, contrast: Contrast
) -> Krylov:
    """Reads all of `stage` but its own `krylov`."""
    is_constant = not has_reaction and contrast is Contrast.NONE
    is_hard = has_reaction or contrast is Contrast.HIGH
    ksp_type = options.text("ksp_type", _default_type(stage, is_constant))
    added = {"ksp_type": ksp_type, "pc_type": stage.pc_type}
    if stage.pc_type == "python":
        added["pc_python_type"] = stage.python_type
    if stage.bilateral is not None:
        added["pc_bilateral_basis"] = stage.bilateral.basis
    if _tests_true_norm(stage, ksp_type, has_reaction, contrast):
        added["ksp_norm_type"] = "unpreconditioned"
    if ksp_type == "bcgsl" and _may_be_exact(stage, mesh):
        # BiCGSTAB(l) tests for convergence after l steps, and breaks down if one has sufficed.
        added["ksp_bcgsl_ell"] = options.text("ksp_bcgsl_ell", "1")
    if has_reaction and PETSc.Sys.getVersion() < (3, 24):
        # These releases cut a Newton step longer than 1e8, whatever the units of u.
        added["snes_linesearch_maxstep"] = options.text("snes_linesearch_maxstep", "1e300")
    if options.flag("ksp_diagonal_scale"):
        if stage.factorization is None:
            raise InputError(
                f"{stage.label('ksp_diagonal_scale')} needs an assembled matrix, "
                f"as {stage.label('pc_type')} lu or ilu has"
            )
        added["ksp_diagonal_scale_fix"] = "true"  # or PETSc leaves the right-hand side scaled
    # Every verdict is checked and reported here, which PETSc's own error would cut short.
    errors = [name for name in stage.given if name.endswith(_ERRORS)]
    errors = [name for name in errors if not name.startswith("start_")]
    is_tuned = any(map(options.flag, errors)) or not stage.given.keys().isdisjoint(_TUNING)
    added |= dict.fromkeys(errors, "false")

    frame = _frame(stage, is_constant)
    form = stage.bilateral and (stage.bilateral.form or ("split" if is_constant else "product"))
    may_split = form == "split" and frame != "natural" and not has_reaction
    return Krylov(
        ksp_type=ksp_type,
        options=added,
        frame=frame,
        may_split=may_split and ksp_type not in ("preonly", "cg"),
        may_fuse=_may_fuse(stage, ksp_type),
        may_rise=is_hard,
        trusts_preconditioner=stage.bilateral is not None and contrast is not Contrast.HIGH,
        may_halve=is_hard and not is_tuned,
    )


def _default_type(stage: Stage, is_constant: bool) -> str:
    """`is_constant` says that κ is constant and that there is no reaction."""
    bilateral = stage.bilateral
    is_exact = (
        is_constant
        and bilateral is not None
        and (bilateral.basis, bilateral.time_solve) == ("auto", "substitution")
        and "sine" not in stage.bases
    )
    if stage.is_direct or is_exact:
        return "preonly"
    return "cg" if stage.solver == "fast_l1" and is_constant else "bcgs"


def _tests_true_norm(stage: Stage, ksp_type: str, has_reaction: bool, contrast: Contrast) -> bool:
    """Newton's method judges each step by the true residual, and so does the paper's CG."""
    if ksp_type not in _TRUE_NORM_METHODS or {"ksp_pc_side", "ksp_norm_type"} & stage.given.keys():
        return False
    if has_reaction:
        return stage.given.get("snes_type") != "newtontr"  # that one needs the left
    return contrast is Contrast.HIGH or ksp_type == "cg"


def _may_be_exact(stage: Stage, mesh: Mesh) -> bool:
    if stage.bilateral is None:
        return stage.is_direct
    axes = zip(mesh.axes, stage.bases, strict=True)
    return all(axis.operator.is_diagonal_in(basis) for axis, basis in axes)


def _may_fuse(stage: Stage, ksp_type: str) -> bool:
    own = (name for name in stage.given if name.startswith("ksp_"))
    is_watched = any(word in name for name in own for word in _OF_TRUE_RESIDUAL)
    is_swept = stage.bilateral is not None and stage.bilateral.time_solve == "substitution"
    return is_swept and ksp_type in ("bcgs", "gmres") and not is_watched


def _frame(stage: Stage, is_constant: bool) -> str:
    # What a user's own preconditioner or viewer gets must be in the documented ordering.
    is_viewed = any(name.startswith(_VIEWERS) for name in stage.given)
    is_users = stage.bilateral is None and stage.pc_type == "python"
    if is_viewed or is_users or stage.factorization is not None:
        return "natural"
    return "modes" if stage.bilateral is not None and is_constant and not stage.use_fft else "grid"
