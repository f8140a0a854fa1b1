"""The `plot` command."""

from functools import partial
from pathlib import Path

from blochtorrey.cli.results import Results
from blochtorrey.errors import InputError
from blochtorrey.output.solution_plot import draw_solution
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm


def run(comm: Comm) -> None:
    name = Options().text("input")
    if name is None or not Path(name).name:
        raise InputError("plot needs a solution file: blochtorrey plot FILE.h5 [-plot FILE.png]")
    with Results(comm) as results:
        plot = results.plot(default=Path(name).with_suffix(".png"))
        results.write(plot, partial(draw_solution, Path(name)), is_first=True)
        if plot in results.written:
            results.say(f"wrote {plot}")
