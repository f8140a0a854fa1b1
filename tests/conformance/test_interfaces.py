"""The source asks terms, conditions and level solvers what they can do, never what they are."""

import ast

from blochtorrey.discrete.terms.term import SpaceTerm
from blochtorrey.discrete.terms.time import TimeTerm
from blochtorrey.model.boundary.condition import Condition
from blochtorrey.mri.equation import system  # noqa: F401
from blochtorrey.shells.level.solver import LevelSolver
from running import ROOT


def family(kind):
    return {kind.__name__}.union(*map(family, kind.__subclasses__()))


def test_no_code_tests_for_a_kind():
    kinds = set().union(*map(family, (SpaceTerm, TimeTerm, Condition, LevelSolver)))
    assert {"Diffusion", "PhasedTimeTerm", "Neumann", "Toeplitz"} <= kinds
    for path in (ROOT / "app").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)) if "isinstance" in text else ():
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                named = {getattr(part, "id", "") for part in ast.walk(node.args[1])}
                assert not named & kinds, f"{path}:{node.lineno}"
