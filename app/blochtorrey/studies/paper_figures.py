"""Figures 1 to 4 of the paper, drawn from our own results on one rank."""

import math
from pathlib import Path

import numpy as np

from blochtorrey.api import solve
from blochtorrey.model.examples import example
from blochtorrey.model.sizes import Sizes
from blochtorrey.numerics.caputo import UniformWeights
from blochtorrey.output.figures import figure
from blochtorrey.runtime.petsc import MPI
from blochtorrey.studies.spectrum import Spectrum


def draw_figure(number: int, path: Path) -> None:
    if number == 1:
        _weight_differences(path)
    elif number == 4:
        _surfaces(path)
    else:
        name, alpha, beta, size = ("2", 0.2, 1.7, 64) if number == 2 else ("3", 0.9, 1.9, 16)
        problem = example(name, alpha=alpha, beta=beta)
        title = f"Figure {number}: eigenvalues, Example {name}, (α, β) = {alpha, beta}, N = {size}"
        Spectrum(problem, Sizes.checked(problem, size, size)).draw(title, path)


def weight_differences(alpha: float) -> tuple[float, float]:
    """c₂ − c₁ and c̃₂ − c₁, which are the weights two levels back, of level 3 and of level 2."""
    weights = UniformWeights(alpha, 1.0, 5, 2, math.gamma(2 - alpha))
    block = weights.block(np.array([5, 4]), np.array([3, 2]))
    return float(block[0, 0]), float(block[1, 1])


def _weight_differences(path: Path) -> None:
    alphas = np.linspace(1e-4, 0.3624, 100)
    curves = np.array([weight_differences(alpha) for alpha in alphas]).T
    with figure(path, "Figure 1: two differences of the L2 weights stay negative", 1, 2) as panels:
        for panel, curve, name in zip(panels, curves, ("c_2", r"\tilde c_2"), strict=True):
            panel.plot(alphas, curve)
            panel.axhline(0, color="black", linewidth=0.6)
            panel.set(xlabel="α", title=f"${name} - c_1$")


def _surfaces(path: Path) -> None:
    problem = example("3", alpha=0.35, beta=1.5)
    solution = solve(problem, 64, 64, comm=MPI.COMM_SELF)
    x, y = np.meshgrid(*solution.axes, indexing="ij")
    assert callable(problem.exact)
    surfaces = {
        "Exact": problem.exact(x, y, 1.0),
        f"Computed (max error {solution.report['error_max']:.2e})": solution.level(-1),
    }
    title = "Figure 4: Example 3 at t = 1, (α, β) = (0.35, 1.5), M = N = 64"
    with figure(path, title, 1, 2, projection="3d") as panels:
        for panel, (name, u) in zip(panels, surfaces.items(), strict=True):
            panel.plot_surface(x, y, u, cmap="viridis")
            panel.set(xlabel="x", ylabel="y", title=name)
