"""The problem files and scripts in examples/, and the Slurm script."""

import re
import subprocess

import numpy as np
import pytest

from blochtorrey import load
from running import ENVIRONMENT, ROOT, python, succeeded

EXAMPLES = ROOT / "examples"


FOR_SIGNAL = [EXAMPLES / "cell.toml", EXAMPLES / "tissue.toml"]  # the manual runs the first
FOR_SOLVE = sorted(set(EXAMPLES.glob("*.toml")) - set(FOR_SIGNAL))


@pytest.mark.parametrize("path", FOR_SOLVE, ids=lambda path: path.stem)
def test_problem_files(cli, path):
    ended = succeeded(cli("solve -estimate_error false -output u.h5 -problem", path))
    assert "advice" not in ended.stdout
    assert not ended.stderr
    u = np.nan_to_num(load(cli.folder / "u.h5").u)
    # Each obeys a maximum principle, up to the scheme's error.
    assert 0.01 < abs(u[-1]).max() <= abs(u).max() < 1.01
    assert path.stem == "allen_cahn" or u.min() > -1e-3


def test_tissue_relaxes_between_its_two_rates(cli):
    line = "signal -bvalues 0 -small_delta 0.01 -big_delta 0.04 -estimate_error false -problem"
    (row,) = cli.report(f"{line} {FOR_SIGNAL[1]}")["measurements"]
    assert np.exp(-0.05 / 0.05) < row["signal"] < np.exp(-0.05 / 0.08)


def test_own_ksp():
    alone = succeeded(python(EXAMPLES / "own_ksp.py")).stdout
    together = succeeded(python(EXAMPLES / "own_ksp.py", "-my_ksp_type", "bcgs", ranks=2)).stdout
    assert re.findall(r"peak (\S+)", alone) == re.findall(r"peak (\S+)", together)
    assert alone != together


def test_sweep():
    alone = succeeded(python(EXAMPLES / "sweep.py")).stdout
    assert len(alone.splitlines()) == 5
    assert succeeded(python(EXAMPLES / "sweep.py", ranks=3)).stdout == alone


def test_fit():
    fitted = re.findall(r"= (\d\.\d+)", succeeded(python(EXAMPLES / "fit.py")).stdout)
    assert [float(value) for value in fitted] == pytest.approx([0.7, 1.6], abs=0.01)


def test_fit_of_a_cell():
    fitted = re.findall(r"= (\d\.\d+)", succeeded(python(EXAMPLES / "fit_cell.py")).stdout)
    assert [float(value) for value in fitted] == pytest.approx([0.8, 8.0], rel=0.01)


def test_slurm_script(tmp_path):
    slurm = {"SLURM_NTASKS": "2", "SLURM_SUBMIT_DIR": str(ROOT)}
    command = [ROOT / "run/slurm.sbatch", "-example", "1"]
    ended = subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT | slurm, capture_output=True, text=True
    )
    assert "on 2 ranks" in succeeded(ended).stdout
