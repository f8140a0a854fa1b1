"""M̃ and the right-hand side in PETSc's binary format, one after the other in one file."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from blochtorrey.model.problem import Problem
from blochtorrey.output import files
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import PETSc, on_root, petsc_errors_as_input
from blochtorrey.solver.all_at_once import AllAtOnceSystem


def export_system(problem: Problem, nx: Any, nt: int, comm: Any, path: Path) -> None:
    with AllAtOnceSystem(problem, nx, nt, comm) as system, ExitStack() as cleanup:
        matrix = system.assemble("aij")
        cleanup.callback(matrix.destroy)
        name = on_root(comm, lambda: str(cleanup.enter_context(files.replacing(path))))
        without_info = Options().overridden({"viewer_binary_skip_info": True})
        with without_info, petsc_errors_as_input(f"to write '{path}'"):
            viewer = PETSc.Viewer().createBinary(name, "w", comm)
            matrix.view(viewer)
            system.rhs.view(viewer)
            viewer.destroy()
