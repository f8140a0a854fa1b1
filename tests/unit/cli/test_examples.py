"""The problem files and scripts in examples/, and the Slurm script."""

import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from blochtorrey import load
from running import ENVIRONMENT, ROOT, python, succeeded

EXAMPLES = ROOT / "examples"


FOR_SIGNAL = [EXAMPLES / "cell.toml", EXAMPLES / "tissue.toml"]  # the manual runs the first
IN_GALLERY = {EXAMPLES / f"{name}.toml" for name in ("packing", "permeable", "relaxing", "tracer")}
FOR_SOLVE = sorted(set(EXAMPLES.glob("*.toml")) - {*FOR_SIGNAL, *IN_GALLERY})
LARGEST_DATA = {"convection": 100, "radiation": 2}  # it is 1 in the others


@pytest.mark.parametrize("path", FOR_SOLVE, ids=lambda path: path.stem)
def test_problem_files(cli, path):
    ended = succeeded(cli("solve -estimate_error false -output u.h5 -problem", path))
    assert "advice" not in ended.stdout
    assert not ended.stderr
    u = np.nan_to_num(load(cli.folder / "u.h5").u) / LARGEST_DATA.get(path.stem, 1)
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
    assert [float(value) for value in fitted] == pytest.approx([0.7, 1.6, 0.1], abs=0.01)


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


@pytest.mark.parametrize("has_progress", [False, True])
def test_the_slurm_script_requeues_only_a_job_that_got_further(tmp_path, has_progress):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >requeued\n')
    (tmp_path / "scontrol").chmod(0o755)
    slurm = {"SLURM_NTASKS": "2", "SLURM_SUBMIT_DIR": str(ROOT), "SLURM_JOB_ID": "7"}
    env = ENVIRONMENT | slurm | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}
    # With so poor a solver, the first window lasts until it is stopped.
    endless = "-start_pc_type none -start_ksp_type gmres -start_ksp_gmres_restart 1"
    words = (
        "-example 1 -nx 4000 -nt 20000 -window 1 -times 1 -time_limit 60 -start_ksp_max_it 9999999"
    )
    words += "" if has_progress else f" {endless} -t_final 1e6 -times 1e6 -start_window 64"
    command = [ROOT / "run/slurm.sbatch", *words.split()]
    with subprocess.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.PIPE, text=True) as job:
        children = Path(f"/proc/{job.pid}/task/{job.pid}/children")
        while not ((tmp_path / "job-7.ckpt").exists() if has_progress else children.read_text()):
            assert job.poll() is None
            time.sleep(0.01)
        job.send_signal(signal.SIGUSR1)
        errors = job.communicate(timeout=100)[1]
    assert (job.returncode, "stopped by SIGUSR1" in errors) == (1, True), errors
    assert (tmp_path / "requeued").exists() == has_progress != ("not requeued" in errors)
