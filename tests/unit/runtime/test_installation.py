"""The package as a wheel, away from the checkout."""

import shutil
import zipfile

import pytest

from running import ROOT, python, succeeded


@pytest.mark.parametrize(("compiler", "kernel"), [({}, "compiled"), ({"CC": "false"}, "NumPy")])
def test_a_wheel_built_from_the_source_archive_runs(tmp_path, compiler, kernel):
    source = tmp_path / "source"
    leave_out = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "__pycache__", "docs")
    shutil.copytree(ROOT, source, symlinks=True, ignore=leave_out)
    build = ("-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    succeeded(python(*build, env=compiler, fresh=True))
    shutil.rmtree(source)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")

    def run(*arguments):
        site = {"PYTHONPATH": str(tmp_path / "site")}
        return succeeded(python(*arguments, cwd=tmp_path, env=site, fresh=True))

    assert str(tmp_path) in run("-c", "import blochtorrey; print(blochtorrey.__file__)").stdout
    line = "-m blochtorrey solve -example 3 -nx 12 -nt 40 -options_file gmres.opts -ksp_view"
    summary = run(*line.split()).stdout
    assert "gmres with" in summary
    assert f"{kernel} sweep" in summary
    assert "marked *: 0" in run("-m", "blochtorrey", "reproduce", "-table", "6").stdout
