"""The package as a wheel, away from the checkout."""

import shutil
import sysconfig
import zipfile

import pytest

from running import ROOT, python, succeeded


def build(kind, source, folder, **variables):
    """Removes the source, so that nothing can rest on it."""
    line = f"-m build --{kind} --no-isolation --outdir"
    succeeded(python(*line.split(), folder, source, env=variables, fresh=True))
    shutil.rmtree(source)


@pytest.fixture(scope="module")
def source_archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    names = (".*", "*.so", "*.egg-info", "build", "__pycache__", "docs", "tests")
    shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=shutil.ignore_patterns(*names))
    build("sdist", folder / "source", folder)
    return next(folder.glob("*.tar.gz"))


def without_optimization(folder):
    """Optimizing takes most of a build's time. The last -O counts, so CFLAGS would not do."""
    script = folder / "cc"
    script.write_text(f'#!/bin/sh\nexec {sysconfig.get_config_var("CC")} "$@" -O0 -g0\n')
    script.chmod(0o755)
    return {"CC": str(script)}


COMPILERS = {
    "usual": lambda _: {},
    "quick": without_optimization,
    "none": lambda _: {"CC": "false"},
}


@pytest.mark.parametrize(
    ("compiler", "kernel"),
    [
        pytest.param("usual", "compiled", marks=pytest.mark.large),
        ("quick", "compiled"),
        ("none", "NumPy"),
    ],
)
def test_a_wheel_built_from_the_source_archive_runs(source_archive, tmp_path, compiler, kernel):
    shutil.unpack_archive(source_archive, tmp_path / "source")
    (source,) = (tmp_path / "source").iterdir()
    build("wheel", source, tmp_path, **COMPILERS[compiler](tmp_path))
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
