"""The files in data/files are as a release wrote them. They are never regenerated."""

import json
import shutil

import contract_records
import h5py
import numpy as np
import pytest
from contract_cases import CHECKPOINTS
from contract_commands import FILES, STORED, seen_in_file, with_inputs
from contract_records import check_close, check_exact, check_facts
from contract_runs import petsc, ranks

import blochtorrey
from running import succeeded

SOLUTIONS = [name for name, line in STORED.items() if line.startswith("solve")]
EXACT = ("t", "x", "y", "z", "b", "directions", "mesh/", "inputs/", "diagnostics/breaks")


def contents(path):
    """The attributes and the datasets."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        datasets = {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}
        attributes = {name: np.asarray(value).tolist() for name, value in file.attrs.items()}
    return attributes | {"report": json.loads(attributes["report"])}, datasets


def check_holds_as_much(new_path, old_path):
    (new_attributes, new), (old_attributes, old) = contents(new_path), contents(old_path)
    check_facts(new_attributes, old_attributes, ("blochtorrey_version", "petsc_version"))
    assert not old.keys() - new.keys()
    tolerance = 1e-7 if "reaction" in old_attributes else 1e-8
    for name, values in old.items():
        assert (new[name].dtype, new[name].ndim) == (values.dtype, values.ndim), name
        if name.startswith(EXACT):
            assert new[name].shape == values.shape, name
            check_exact(new[name], values, name)
        elif name == "phase":
            np.testing.assert_allclose(np.exp(1j * (new[name] - values)), 1, rtol=0, atol=1e-7)
        elif name != "diagnostics/residual_history":
            check_close(new[name], values, tolerance, name)


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_stored_solution_opens_whole(name):
    contract_records.check(f"load-{name}", seen_in_file(FILES / name), 1e-12)
    saved, (_, datasets) = blochtorrey.load(FILES / name), contents(FILES / name)
    np.testing.assert_array_equal(saved.gather(), datasets["u"])
    last = blochtorrey.load(FILES / name, slice(-1, None))
    np.testing.assert_array_equal(last.u, datasets["u"][-1:])


def test_stored_maps_are_no_solution():
    with pytest.raises(blochtorrey.InputError):
        blochtorrey.load(FILES / "maps.h5")


@pytest.mark.parametrize("name", STORED)
def test_a_new_file_holds_what_the_stored_one_does(name, cli):
    if ranks() > 1:
        pytest.skip("it starts a process of its own")
    succeeded(with_inputs(cli)(STORED[name], "-output", name))
    check_holds_as_much(cli.folder / name, FILES / name)
    assert (cli.folder / name).with_suffix(".xdmf").exists() or name not in SOLUTIONS


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_stored_checkpoint_goes_on(name, tmp_path):
    case, copy = CHECKPOINTS[name], shutil.copy(FILES / f"{name}.ckpt", tmp_path)
    observed = case.restarted(petsc().COMM_WORLD.tompi4py().bcast(copy))
    contract_records.check(f"restart-{name}", observed, case.tolerance, ("ranks",))


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_new_checkpoint_ends_in_the_same_result(name, tmp_path):
    case, path = CHECKPOINTS[name], petsc().COMM_WORLD.tompi4py().bcast(tmp_path / "run.ckpt")
    case.solve(checkpoint=path)
    free = ("ranks", "windows", *contract_records.COUNTS)  # the clock decides when it is saved
    contract_records.check(f"restart-{name}", case.restarted(path), case.tolerance, free)


def test_save_writes_what_it_did(tmp_path):
    if ranks() > 1:
        pytest.skip("the stored file is of one rank")
    blochtorrey.save(CHECKPOINTS["plane"].solve(), tmp_path / "saved.h5", keep_every=8)
    check_holds_as_much(tmp_path / "saved.h5", FILES / "saved.h5")
