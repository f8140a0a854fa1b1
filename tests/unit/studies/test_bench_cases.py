"""The benchmark's problems without an exact solution: every method gives the same last level."""

from dataclasses import replace

import numpy as np
import pytest

from blochtorrey.model.sizes import Sizes
from blochtorrey.studies import bench
from blochtorrey.studies.bench_cases import CASES


@pytest.mark.parametrize("name", ["kappa", "allen_cahn", "allen_cahn_1d", "high_rank"])
def test_all_methods_of_a_case_agree(name):
    (case,) = CASES[name]
    case = replace(case, sizes=Sizes((10,) * len(case.sizes.nx), 70))
    default, *others = (case.job(method).run() for method, _ in case.runs())
    assert len(others) == 2
    for report in others:
        assert bench.agreement(report, default) == {"difference": pytest.approx(0, abs=1e-7)}


def test_a_result_that_differs_is_marked_as_failed():
    row = bench.agreement(
        {"last_level": np.array([2.0, 1.001])}, {"last_level": np.array([2.0, 1])}
    )
    assert row["difference"] == pytest.approx(5e-4)
    assert "message" in row
