"""The time series of -table, and the lines that a long run prints into a pipe."""

import csv
import time

import pytest

from blochtorrey.runtime import progress

SOLVE = "solve -example 1 -nx 8 -nt 8 -probes 0.3,0.5 -keep_every 4"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_it_has_a_row_for_each_kept_time(cli):
    report = cli.report(f"{SOLVE} -table u.csv")
    rows = rows_of(cli.folder / "u.csv")
    assert list(rows[0]) == ["t", "u(0.3)", "u(0.5)", "integral", "flux_x_min", "flux_x_max"]
    assert [row["t"] for row in rows] == ["0.0", "0.5", "1.0"] and rows[0]["flux_x_min"] == ""
    assert [float(row["u(0.5)"]) for row in rows] == [each["u"] for each in report["probes"][1::2]]


def test_a_restart_has_the_rows_from_before_it(cli):
    cli.report(f"{SOLVE} -window 2 -table whole.csv -checkpoint c.h5")
    cli.report(f"{SOLVE} -window 2 -table again.csv -restart c.h5")
    for whole, again in zip(
        *(rows_of(cli.folder / n) for n in ("whole.csv", "again.csv")), strict=True
    ):
        assert [float(v or 0) for v in again.values()] == pytest.approx(
            [float(v or 0) for v in whole.values()]
        )


def test_another_format_is_refused(cli):
    assert "writes CSV" in cli.refusal(f"{SOLVE} -table u.json")


def test_a_pipe_gets_a_line_now_and_then(monkeypatch, capsys):
    monkeypatch.setattr(progress, "FIRST_LINE", 0.001)
    said = ""
    with progress.shown(progress.Progress("solving")):
        for _ in range(3000):
            time.sleep(0.01)
            if "\n" in (said := said + capsys.readouterr().err):
                break
    assert said.startswith("blochtorrey: solving, ")
