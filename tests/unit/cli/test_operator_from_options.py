"""`Operator`, which a program in any language gets by options alone."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import petsc4py
import pytest

from blochtorrey import AllAtOnceSystem, Problem, solve
from blochtorrey.runtime.petsc import PETSc
from running import ENVIRONMENT, ROOT, succeeded

KEYS = {"alpha": 0.6, "beta": 1.7, "domain": [[0, 1]], "initial": "x*(1 - x)", "source": "t"}


@pytest.fixture
def problem_file(tmp_path):
    (tmp_path / "p.toml").write_text("".join(f"{k} = {v!r}\n" for k, v in KEYS.items()))
    return tmp_path / "p.toml"


def test_it_is_the_operator_of_a_system(problem_file):
    given = {"mat_type": "python", "mat_python_type": "blochtorrey.Operator"}
    given |= {"problem": str(problem_file), "nx": 6, "nt": 5, "alpha": 0.4}
    options, matrix = PETSc.Options("own_"), PETSc.Mat().create()
    try:
        for name, value in given.items():
            options[name] = value
        matrix.setOptionsPrefix("own_")
        matrix.setFromOptions()
        matrix.setUp()
        with AllAtOnceSystem(Problem(**KEYS | {"alpha": 0.4}), 6, 5) as system:
            assert matrix.getSize() == (20, 20)
            assert matrix.query("rhs").array_r == pytest.approx(system.rhs.array_r)
            x = matrix.createVecRight()
            x.setRandom()
            assert (matrix * x).array_r == pytest.approx((system.assemble("aij") * x).array_r)
    finally:
        matrix.destroy()
        for name in given:
            del options[name]


def petsc_variables():
    """Those of the make files of the PETSc that petsc4py was built for, and its folders."""
    config = petsc4py.get_config()
    folders = [Path(config["PETSC_DIR"]), Path(config["PETSC_DIR"], config["PETSC_ARCH"])]
    variables = folders[1] / "lib/petsc/conf/petscvariables"
    if not (variables.exists() and (folders[0] / "include/petscksp.h").exists()):
        pytest.skip(f"PETSc's headers are not in {folders[0]}; Debian has them in petsc-dev")
    return dict(re.findall(r"^(\w+) *= *(.*)", variables.read_text(), re.M)), folders


def test_the_example_in_c(problem_file):
    variables, folders = petsc_variables()
    compiler, library = shlex.split(variables["CC"]), folders[1] / "lib"
    if not shutil.which(compiler[0]):
        pytest.skip(f"PETSc's compiler, {compiler[0]}, is not installed")

    def run(*command):
        how = {"cwd": problem_file.parent, "env": ENVIRONMENT, "stdin": subprocess.DEVNULL}
        return subprocess.run(command, **how, capture_output=True, text=True, timeout=120)

    name = re.search(r"-lpetsc\w*", variables.get("PETSC_LIB_BASIC", "-lpetsc"))[0]
    flags = [*(f"-I{each}/include" for each in folders), f"-L{library}", f"-Wl,-rpath,{library}"]
    succeeded(run(*compiler, ROOT / "examples/own_ksp.c", "-o", "own_ksp", *flags, name))
    peak = solve(Problem(**KEYS), 16, 8).gather()[2:].max()
    for launcher in ([], ["mpiexec", "-n", "2"]):
        ended = succeeded(
            run(*launcher, "./own_ksp", "-problem", "p.toml", "-nx", "16", "-nt", "8")
        )
        assert float(re.search(r"CONVERGED.* peak (\S+)", ended.stdout)[1]) == pytest.approx(peak)
    ended = run("./own_ksp", "-problem", "missing.toml")
    assert ended.returncode != 0
    assert "blochtorrey: error: can't read" in ended.stderr
