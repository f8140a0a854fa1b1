import json
import shlex
import signal
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

import blochtorrey
import reference
from blochtorrey import InputError, Problem, load, save, solve
from blochtorrey.model.examples import example
from blochtorrey.runtime.petsc import PETSc
from running import ROOT, python, succeeded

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


def test_the_xdmf_file_puts_each_value_at_its_point(tmp_path):
    keys = {"alpha": 1, "beta": 2, "domain": [(0, 1), (0, 2), (0, 3)]}
    save(solve(Problem(**keys, initial="x + 10*y + 100*z"), (2, 3, 4), 2), tmp_path / "a&b.h5")
    grids = ElementTree.parse(tmp_path / "a&b.xdmf").findall(".//Grid[@GridType='Uniform']")
    assert [float(grid.find("Time").get("Value")) for grid in grids] == [0, 0.5, 1]
    name, points = grids[0].find("Geometry/DataItem").text.split(":")
    slab, values = grids[0].findall("Attribute/DataItem/DataItem")
    start, _, count = np.array(slab.text.split(), dtype=int).reshape(3, 4)
    with h5py.File(tmp_path / name) as file:
        u = file[values.text.split(":")[1]][tuple(map(slice, start, start + count))].ravel()
        assert u[u != 0] == pytest.approx((file[points][:] @ [1, 10, 100])[u != 0])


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


def test_format_version_1_opens_whole(cli):
    """tests/data holds files as a release wrote them. They are never regenerated."""
    saved = load(ROOT / "tests/data/format_1.h5")
    assert saved.attributes["format_version"] == 1
    assert saved.report["converged"]
    succeeded(cli("solve -output u.h5 -problem", ROOT / "tests/data/format_1.toml"))
    assert reference.relative(saved.u, load(cli.folder / "u.h5").u) < 1e-8
    succeeded(cli("plot -plot old.png -input", ROOT / "tests/data/format_1.h5"))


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


@pytest.mark.parametrize(
    ("flags", "ranks"),
    [
        ("-export system.petsc", 1),
        ("-export system.petsc", 2),
        ("-ksp_view_mat binary:system.petsc -ksp_view_rhs binary:rhs.petsc", 1),
    ],
)
def test_petsc_binary_files_hold_the_papers_system(cli, flags, ranks):
    succeeded(cli(f"{SMALL} {flags} -output u.h5", ranks=ranks))
    viewer = PETSc.Viewer().createBinary(str(cli.folder / "system.petsc"))
    loaded = PETSc.Mat().load(viewer).convert("dense")
    matrix = loaded.getDenseArray()
    if "rhs" in flags:
        viewer = PETSc.Viewer().createBinary(str(cli.folder / "rhs.petsc"))
    rhs = PETSc.Vec().load(viewer)
    dense = reference.Dense(0.35, [1.5] * 2, [0.5] * 2, [(0, 1)] * 2, 1.0, [7, 5], 7)
    assert reference.relative(matrix, dense.matrix) < 1e-13
    u = np.moveaxis(reference.interior(load(cli.folder / "u.h5").u)[2:], 0, -1).ravel()
    assert reference.relative(np.linalg.solve(matrix, rhs.array_r), u) < 1e-8


@pytest.mark.parametrize(("name", "nx", "ranks"), [("1", 9, 1), ("3", 2, 1), ("cube", 5, 2)])
def test_plots(cli, name, nx, ranks):
    succeeded(cli(f"solve -example {name} -nx {nx} -nt 4 -output u.h5 -plot a.png", ranks=ranks))
    succeeded(cli("plot u.h5"))
    drawn = imread(cli.folder / "a.png")
    assert drawn[..., :3].std() > 0.1
    assert (drawn == imread(cli.folder / "u.png")).all()
