"""Results are those that a release recorded. This file also runs under mpiexec."""

import contract_records
import pytest
from contract_cases import CASES
from contract_runs import petsc, ranks


@pytest.mark.parametrize("name", CASES)
def test_as_recorded(name):
    case = CASES[name]
    if case.needs and not petsc().Sys.hasExternalPackage(case.needs):
        pytest.skip(f"PETSc was built without {case.needs}")
    free = case.free + (("ranks", *case.free_on_ranks) if ranks() > 1 else ())
    contract_records.check(name, case.observe(), case.tolerance, free)
