"""The benchmark's problems without an exact solution: every method gives the same last level."""

from dataclasses import replace

import numpy as np
import pytest

from blochtorrey.model.sizes import Sizes
from blochtorrey.studies import bench, media_bench
from blochtorrey.studies.bench_cases import CASES
from blochtorrey.studies.media_baselines import RandomMedium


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


@pytest.mark.parametrize("medium", [("porous", 2, 64), ("composite", 3, 10)], ids=str)
def test_the_solver_agrees_with_the_baseline_in_a_random_medium(medium, monkeypatch):
    monkeypatch.setattr(media_bench.jobs, "run_in_subprocess", lambda job, ranks: job.run())
    _, *ours = media_bench.medium_rows(RandomMedium(*medium), repeats=1)
    assert len(ours) == 3 and all(0 < row["difference"] < 2e-2 for row in ours)
