"""The system in PETSc's binary format."""

import gzip

import numpy as np
import pytest

import blochtorrey
import reference
from blochtorrey import load
from blochtorrey.model.examples import example
from blochtorrey.output import export
from blochtorrey.runtime.petsc import MPI, PETSc
from running import succeeded

SMALL = "solve -example 3 -nx 7,5 -nt 7"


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


@pytest.mark.parametrize(("name", "read"), [("a b.petsc", bytes), ("a b.gz", gzip.decompress)])
def test_an_export_has_the_bytes_that_petsc_writes(tmp_path, monkeypatch, name, read):
    monkeypatch.setattr(export, "_VALUES_AT_ONCE", 100)
    export.export_system(example("3"), (4, 5), 4, MPI.COMM_SELF, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    with blochtorrey.AllAtOnceSystem(example("3"), (4, 5), 4) as system:
        viewer, matrix = PETSc.Viewer().createBinary(str(tmp_path / "own"), "w"), system.assemble()
        matrix.view(viewer)
        system.rhs.view(viewer)
        viewer.destroy()
        matrix.destroy()
    assert read((tmp_path / name).read_bytes()) == (tmp_path / "own").read_bytes()
