"""Time-space fractional Bloch-Torrey equations, solved for all time levels at once on PETSc.

The names in `__all__` are the public interface; the modules below this one are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from blochtorrey.api import fit, signal, solve
    from blochtorrey.cli.operator import Operator
    from blochtorrey.errors import InputError, NotConvergedError
    from blochtorrey.model.problem import Problem
    from blochtorrey.mri.acquisition.scheme import Scheme
    from blochtorrey.output.saved import load
    from blochtorrey.output.solution_file import save
    from blochtorrey.shells.preconditioners import BilateralPC, LeftPC, RightPC
    from blochtorrey.solver.all_at_once import AllAtOnceSystem

__version__ = "0.1.0"
__all__ = [
    "AllAtOnceSystem",
    "BilateralPC",
    "InputError",
    "LeftPC",
    "NotConvergedError",
    "Operator",
    "Problem",
    "RightPC",
    "Scheme",
    "fit",
    "load",
    "save",
    "signal",
    "solve",
]

# Loaded on first use, so that importing the package doesn't start PETSc or MPI.
_HOMES = {
    "AllAtOnceSystem": "solver.all_at_once",
    "BilateralPC": "shells.preconditioners",
    "InputError": "errors",
    "LeftPC": "shells.preconditioners",
    "NotConvergedError": "errors",
    "Operator": "cli.operator",
    "Problem": "model.problem",
    "RightPC": "shells.preconditioners",
    "Scheme": "mri.acquisition.scheme",
    "fit": "api",
    "load": "output.saved",
    "save": "output.solution_file",
    "signal": "api",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'blochtorrey' has no attribute '{name}'")
    return getattr(importlib.import_module(f"blochtorrey.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
