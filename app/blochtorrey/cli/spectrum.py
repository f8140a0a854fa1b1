"""The `spectrum` command."""

from blochtorrey.cli.request import read_request
from blochtorrey.cli.results import Results
from blochtorrey.discrete.mesh import Mesh
from blochtorrey.runtime.options import Options
from blochtorrey.runtime.petsc import Comm, on_root, shared_errors
from blochtorrey.shells.options import Bilateral
from blochtorrey.studies.spectrum import Spectrum


def run(comm: Comm) -> None:
    request, results = read_request(comm), Results(comm)
    size = (64, 32, 12)[len(request.problem.domain) - 1]
    sizes, report, plot = request.sizes(size, size), results.report(), results.plot()
    settings = Bilateral.read(Options())
    title = request.describe(sizes)
    with shared_errors(comm):
        if comm.rank == 0:
            spectrum = Spectrum(request.problem, sizes, settings)
    with results:
        results.write(plot, lambda path: spectrum.draw(title, path), is_first=True)
        plain, preconditioned = on_root(comm, lambda: spectrum.condition_numbers())
        results.say(
            f"{title}\n"
            f"  condition number of M                {plain:.6g}\n"
            f"  condition number of P_l^-1 M P_r^-1  {preconditioned:.4g}"
        )
        row = {"cond_plain": plain, "cond_preconditioned": preconditioned}
        row["unknowns"] = Mesh(request.problem, sizes).unknowns
        results.write_report(report, row, [row])
