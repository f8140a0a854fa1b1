"""The `spectrum` command."""

from typing import Any

from blochtorrey.cli.request import Results, read_request, save_report, say
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import on_root
from blochtorrey.solver.settings import BilateralSettings
from blochtorrey.studies.spectrum import Spectrum


def run(comm: Any) -> None:
    request, results = read_request(comm), Results(comm)
    size = (64, 32, 12)[len(request.problem.domain) - 1]
    sizes, report, plot = request.sizes(size, size), results.report(), results.plot()
    settings = BilateralSettings.read(Options())

    def compute() -> tuple[float, float]:
        spectrum = Spectrum(request.problem, sizes, settings)
        if plot is not None:
            spectrum.draw(request.describe(sizes), plot)
        return spectrum.condition_numbers()

    plain, preconditioned = on_root(comm, compute)
    say(comm, request.describe(sizes))
    say(comm, f"  condition number of M                {plain:.6g}")
    say(comm, f"  condition number of P_l^-1 M P_r^-1  {preconditioned:.4g}")
    row = {"cond_plain": plain, "cond_preconditioned": preconditioned, "unknowns": sizes.unknowns}
    save_report(comm, report, row, [row])
