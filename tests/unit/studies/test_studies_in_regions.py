"""The spectrum and the comparison of methods, for a problem in a region."""

import pytest

from blochtorrey import InputError
from blochtorrey.model.sizes import Sizes
from blochtorrey.runtime.petsc import MPI
from blochtorrey.studies import jobs
from blochtorrey.studies.compare import compare
from blochtorrey.studies.spectrum import Spectrum
from wall_cases import disc


def test_an_empty_region_has_no_spectrum():
    problem = disc(0, region="x > 5")
    with pytest.raises(InputError, match="holds none"):
        Spectrum(problem, Sizes.checked(problem, 4, 2))


def test_compare_sees_differences_inside_a_region(monkeypatch):
    monkeypatch.setattr(jobs, "can_start_processes", lambda: False)
    problem = disc(0, domain=[(-1, 2)], region="x^2 < 1", initial=1)
    methods = [("tight", {}), ("loose", {"ksp_rtol": "1e-2"})]
    _, loose = compare(problem, Sizes.checked(problem, 16, 3), methods, 60, MPI.COMM_SELF)
    assert 1e-9 < loose["difference"] < 0.1
