"""The `plot` command."""

from pathlib import Path
from typing import Any

from blochtorrey.cli.request import Results, say
from blochtorrey.errors import InputError
from blochtorrey.output.solution_plot import draw_solution
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import on_root


def run(comm: Any) -> None:
    name = Options().text("input")
    if name is None or not Path(name).name:
        raise InputError("plot needs a solution file: blochtorrey plot FILE.h5 [-plot FILE.png]")
    picture = Results(comm).plot(default=Path(name).with_suffix(".png"))
    assert picture is not None
    on_root(comm, lambda: draw_solution(Path(name), picture))
    say(comm, f"wrote {picture}")
