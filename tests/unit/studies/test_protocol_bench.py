"""The benchmark of whole protocols, in a tiny form."""

import pytest

from blochtorrey.studies import jobs, protocol_bench

TINY = protocol_bench.Scale(1000, ((16, 12), (8, 12)), cylinders=1, voxels=16, tolerance=0.05)


def test_every_target_gets_its_ratio(monkeypatch):
    reports = {}

    def run(job, ranks):
        return reports.get(id(job)) or reports.setdefault(id(job), job.run())

    monkeypatch.setattr(jobs, "run_in_subprocess", run)
    tables = protocol_bench.protocol_bench(1, TINY)
    runs = {row["case"]: row for row in tables["protocol"].rows}
    ratios = {row["case"]: row["ratio"] for row in tables["protocol_targets"].rows}
    assert len(runs) == 10 and len(ratios) == 9
    assert runs["disc, tenfold"]["rows"] == 10 * runs["disc"]["rows"]
    assert runs["disc, tenfold"]["results_mb"] > runs["disc"]["results_mb"]
    errors = {case: row["error_max"] for case, row in runs.items() if "error_max" in row}
    assert len(errors) == 6 and all(0 < error < 0.05 for error in errors.values())
    expected = runs["ball, fractional"]["seconds"] / runs["ball"]["seconds"]
    assert ratios["time of ball, fractional / ball"] == pytest.approx(expected)
    assert "at least 1.6" in tables["protocol_targets"].text()
    assert "Bessel" in tables["protocol"].text()


def test_a_run_that_fails_is_named_and_has_no_ratio(monkeypatch):
    monkeypatch.setattr(jobs, "run_in_subprocess", lambda *_: jobs.failed("KILLED", "killed"))
    tables = protocol_bench.protocol_bench(1, TINY)
    assert "ball, 2 ranks: killed" in tables["protocol"].notes
    assert not tables["protocol_targets"].rows and tables["protocol_targets"].text()
