"""Setting up a KSP for one system: defaults, then the user's options, then a matrix to suit."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from blochtorrey.discrete.modes import Modes
from blochtorrey.discrete.system import System
from blochtorrey.errors import InputError
from blochtorrey.runtime.petsc import PETSc, petsc_errors_as_input
from blochtorrey.shells.assembly import assemble
from blochtorrey.shells.frames import Frame, ModeFrame, NaturalFrame, RightHoldingFrame
from blochtorrey.shells.matrix import shell_matrix
from blochtorrey.solver.factorization import Factorization
from blochtorrey.solver.settings import Settings

_MAX_ITERATIONS = 1000
# Methods that can stop on the true residual with the preconditioner on the right, or as they are.
_TRUE_NORM_METHODS = ("bcgs", "gmres", "lgmres", "cgs", "richardson", "bicg", "cg")
_VIEWERS = ("ksp_view_mat", "ksp_view_pmat", "ksp_view_rhs", "ksp_view_sol", "ksp_monitor_sol")


def configure(
    ksp: Any,
    system: System,
    settings: Settings,
    cleanup: ExitStack,
    from_options: Callable[[], Any],
) -> tuple[Frame, Any]:
    """Returns the frame of the KSP's vectors, and its matrix. Options that we add stay in the
    database until `cleanup` closes, since PETSc reads some of them as late as the first solve."""
    grid, options = system.grid, settings.options
    is_linear = grid.terms.reaction is None
    is_constant = is_linear and system.diffusivity.row_scale is None
    ksp_type = settings.default_ksp_type(grid.sizes, grid.comm.size, is_constant)
    added = {"ksp_type": options.text("ksp_type", ksp_type), "pc_type": settings.pc_type}
    if settings.pc_type == "python":
        added["pc_python_type"] = settings.python_type
    # Newton's method judges each step by the true residual, and so does the paper's CG.
    wants_true_norm = system.diffusivity.has_high_contrast or added["ksp_type"] == "cg"
    if not is_linear:
        wants_true_norm = options.text("snes_type", "newtonls") != "newtontr"  # it needs the left
    is_chosen = options.has("ksp_pc_side") or options.has("ksp_norm_type")
    if wants_true_norm and not is_chosen and added["ksp_type"] in _TRUE_NORM_METHODS:
        added["ksp_norm_type"] = "unpreconditioned"
    if added["ksp_type"] == "bcgsl" and _may_be_exact(system, settings):
        # BiCGSTAB(l) tests for convergence after l steps, and breaks down if one has sufficed.
        added["ksp_bcgsl_ell"] = options.text("ksp_bcgsl_ell", "1")
    if not is_linear and PETSc.Sys.getVersion() < (3, 24):
        # These releases cut a Newton step longer than 1e8, whatever the units of u.
        added["snes_linesearch_maxstep"] = options.text("snes_linesearch_maxstep", "1e300")
    if settings.is_assembled:
        factorization = Factorization.choose(settings, grid.problem, grid.comm.size)
        added |= factorization.options(settings, min(system.diffusivity.means))
    cleanup.enter_context(options.overridden(added))

    ksp.setTolerances(rtol=settings.rtol, atol=0.0, max_it=_MAX_ITERATIONS)
    if not is_linear or system.diffusivity.has_high_contrast:
        ksp.setTolerances(divtol=1e30)  # there the residual can rise a long way before it falls
    with petsc_errors_as_input(_choice(settings, added["ksp_type"])):
        _read_options(ksp, settings, from_options)
        side = ksp.getPCSide()

    frame: Frame
    if settings.is_assembled:
        frame = natural = NaturalFrame(system)
        matrix = assemble(natural, factorization.matrix_type)
    else:
        splits = side == PETSc.PC.Side.LEFT and ksp.getType() not in ("preonly", "cg")
        frame = _matrix_free_frame(system, settings, is_constant, splits and is_linear)
        matrix = shell_matrix(frame)
    cleanup.callback(matrix.destroy)
    return frame, matrix


def _read_options(ksp: Any, settings: Settings, from_options: Callable[[], Any]) -> None:
    try:
        from_options()
        if ksp.getType() is None:  # a SNES that solves no linear system leaves its KSP alone
            ksp.setFromOptions()
        if settings.python_type and not hasattr(ksp.getPC().getPythonContext(), "apply"):
            raise TypeError("it has no method apply")
    except Exception as error:
        cause = error.__cause__ or error
        if isinstance(cause, PETSc.Error | InputError):
            raise
        raise InputError(f"can't load -pc_python_type {settings.python_type}: {cause}") from None


def _may_be_exact(system: System, settings: Settings) -> bool:
    grid = system.grid
    if settings.bilateral is None:
        return settings.is_direct
    axes = zip(
        settings.bilateral.bases(grid.sizes, grid.comm.size),
        grid.terms.beta,
        grid.sizes.nx,
        strict=True,
    )
    return all(basis == "eigen" or beta == 2 or nx <= 3 for basis, beta, nx in axes)


def _choice(settings: Settings, ksp_type: str) -> str:
    label = settings.options.label
    pc = f" {label('pc_type')} {settings.pc_type}" if settings.bilateral is None else ""
    return f"the options for {label('ksp_type')} {ksp_type}{pc}"


def _matrix_free_frame(
    system: System, settings: Settings, is_constant: bool, can_split: bool
) -> Frame:
    bilateral, grid = settings.bilateral, system.grid
    # What a user's own preconditioner or viewer gets must be in the documented ordering.
    is_viewed = any(name.startswith(_VIEWERS) for name in settings.options.given())
    if is_viewed or (bilateral is None and settings.pc_type == "python"):
        return NaturalFrame(system)
    if bilateral is None:
        return Frame(system)
    is_split = can_split and (bilateral.form or ("split" if is_constant else "product")) == "split"
    if not is_split and (system.use_fft or not is_constant):
        return Frame(system)
    modes = Modes(system, bilateral.bases(grid.sizes, grid.comm.size))
    if system.use_fft or not is_constant:
        return RightHoldingFrame(system, modes)
    return ModeFrame(system, modes, is_split)


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for a KSP's or SNES's converged reason."""
    names = [name for name, value in vars(reasons).items() if name.isupper() and value == code]
    return max(names, key=len, default=f"REASON_{code}").replace("PCSETUP_FAILED", "PC_FAILED")
