"""Solution files: what they hold, and faults while they are written or read."""

import json
import shlex
import signal
from fractions import Fraction

import h5py
import numpy as np
import pytest

import blochtorrey
import reference
from blochtorrey import InputError, Problem, load, save, solve
from blochtorrey.model.examples import example
from running import python, succeeded

SMALL = "solve -example 3 -nx 7,5 -nt 7"


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_solution_file(cli, ranks):
    succeeded(cli(f"{SMALL} -ksp_type gmres -output", "my u.h5", ranks=ranks))
    expected = solve(example("3"), (7, 5), 7, {"ksp_type": "gmres"})
    with h5py.File(cli.folder / "my u.h5") as file:
        assert reference.relative(file["u"][:], expected.gather()) < 1e-12
        assert [file[name].shape for name in "txy"] == [(8,), (8,), (6,)]
        assert (file.attrs["format_version"], file.attrs["example"]) == (1, "3")
        assert shlex.split(file.attrs["options"]) == ["-ksp_type", "gmres"]
        assert json.loads(file.attrs["report"])["ranks"] == ranks
    assert sorted(path.name for path in cli.folder.iterdir()) == ["my u.h5", "my u.xdmf"]


def test_numpy_values_are_saved_as_pythons_own(tmp_path):
    plain = {"alpha": 0.5, "beta": [1.5, 2], "domain": [[0, 1], [0, 2]], "kappa": ["1 + x", "2"]}
    plain |= {"initial": "x", "source": 2, "time_mesh": "graded", "grading": 1.5}
    plain |= {"boundary": {"x_min": "t", "x_max": 1}}
    other = {key: np.array(plain[key]) for key in ("beta", "domain", "kappa")}
    other |= {key: np.str_(plain[key]) for key in ("initial", "time_mesh")}
    other |= {"alpha": np.float32(0.5), "source": np.int8(2), "grading": Fraction(3, 2)}
    other["boundary"] = {np.str_("x_min"): np.str_("t"), "x_max": np.float16(1)}
    save(solve(Problem(**plain), 4, 2), tmp_path / "plain.h5")
    save(solve(Problem(**other), np.int64(4), np.uint8(2)), tmp_path / "other.h5", np.int8(1))
    assert load(tmp_path / "other.h5").attributes == load(tmp_path / "plain.h5").attributes


def test_a_file_holds_all_that_repeats_the_run(tmp_path):
    keys = {"alpha": 0.4, "beta": [1.5, 1.7], "domain": [(0, 1), (0, 2)], "t_final": 3.0}
    keys |= {"source": "x*t", "reaction": "-u^3", "time_mesh": "graded", "grading": 2.0}
    initial = np.arange(12.0).reshape(4, 3)
    problem = Problem(**keys, kappa=[2, "1 + y"], initial=initial, boundary={"x_max": "t"})
    solution = solve(problem, (5, 4), 7)
    save(solution, tmp_path / "u.h5", keep_every=3)
    saved = load(tmp_path / "u.h5")
    assert (saved.u == solution.gather()[[0, 3, 6, 7]]).all()
    assert (saved.t == solution.t[[0, 3, 6, 7]]).all()
    assert (load(tmp_path / "u.h5", slice(-1, None)).u[0] == solution.level(-1)).all()

    stored = saved.attributes
    with h5py.File(tmp_path / "u.h5") as file:
        data = {key: json.loads(stored[key]) for key in ("kappa", "boundary", "initial")}
        data["initial"] = file[data["initial"]["dataset"]][:]
    again = solve(Problem(**{key: stored[key] for key in keys}, **data), stored["nx"], stored["nt"])
    assert (again.gather() == solution.gather()).all()


def test_load_refuses_what_it_cannot_read(tmp_path):
    path = tmp_path / "u.h5"
    save(solve(example("1"), 4, 4), path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        load(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not a blochtorrey solution"):
        load(path)
    path.write_text("hello")
    with pytest.raises(InputError, match="not an HDF5 file"):
        blochtorrey.load(path)


FAULTS = {
    "stopped": ("os.kill(os.getpid(), signal.SIGTERM)", 128 + signal.SIGTERM),
    "disk full": ("raise OSError(28, 'full')", 2),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_while_writing_leaves_the_earlier_file(tmp_path, fault):
    action, status = FAULTS[fault]
    script = (
        "import os, signal, sys\n"
        "from blochtorrey.output import xdmf\n"
        f"def fail(*arguments): {action}\n"
        "xdmf.write_mesh = fail\n"
        "from blochtorrey.cli.main import main\n"
        "sys.exit(main())"
    )
    (tmp_path / "u.h5").write_text("earlier")
    assert python("-c", script, *f"{SMALL} -output u.h5".split(), cwd=tmp_path).returncode == status
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_unconverged_run_leaves_the_earlier_file(cli):
    (cli.folder / "u.h5").write_text("earlier")
    assert cli(f"{SMALL} -ksp_max_it 1 -output u.h5 -plot u.png").returncode == 1
    assert [path.read_text() for path in cli.folder.iterdir()] == ["earlier"]
