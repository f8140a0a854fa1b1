"""Media of very different κ side by side, as formulas and as the voxels of an image."""

import mpmath
import numpy as np
import pytest
from scipy import ndimage

from blochtorrey import solve
from wall_cases import SQUARE, STEADY, closed


def in_layers(edge, low, high):
    """The steady state between the values 0 and 1, with κ = `low` up to x = `edge`."""
    resistance = edge / low + (1 - edge) / high
    return lambda x: np.interp(x, [0, edge, 1], [0, edge / low / resistance, 1])


LAYERED = {"diffusion_form": "conservative", **STEADY}


@pytest.mark.parametrize("low", [1e-3, 1e-6])
def test_metal_beside_insulation(low):
    problem = closed(kappa=f"where(x < 0.37, {low}, 1)", boundary={"x_max": 1}, **LAYERED)
    solution = solve(problem, 512, 32)
    exact = in_layers(0.37, low, 1)(solution.axes[0])
    assert solution.level(-1) == pytest.approx(exact, abs=1e-5)
    assert solution.iterations <= 2


def test_the_estimate_does_not_take_a_kink_for_an_error():
    def run(nx, **options):
        faces = {"x_min": {"flux": 1}, "x_max": "reflecting"}
        keys = {"kappa": "where(x < 0.37, 1, 0.2)", **LAYERED, "t_final": 0.5}
        return solve(closed(boundary=faces, **keys), nx, 16, options)

    solution = run(50, estimate_error=True)
    fine = run(450).level(-1)[4::9]
    error = np.abs(solution.level(-1) - fine).max() / fine.max()
    assert error < solution.report["error_estimate_space"] < 4 * error


def test_a_tolerance_resolves_the_low_side_of_a_steep_jump():
    faces = {"x_min": {"flux": 1}, "x_max": "reflecting"}
    keys = {"kappa": "where(x < 0.131, 1, 1e-4)", **LAYERED, "t_final": 1}
    problem = closed(boundary=faces, **keys)
    with pytest.warns(UserWarning, match="factor of 1e.04.* nx = 200 or more"):
        solve(problem, 32, 8)

    def transform(s):  # of u(0), for a conductor on a deep insulator
        root, load = mpmath.sqrt(s), 0.01
        tanh = mpmath.tanh(0.131 * root)
        return (1 + load * tanh) / (s * root * (tanh + load))

    exact = float(mpmath.invertlaplace(transform, 1))
    assert solve(problem, tolerance=2e-2).level(-1)[0] == pytest.approx(exact, rel=1e-2)


def test_a_heated_conductor_beside_an_insulator():
    keys = {"kappa": "where(x < 0.37, 1, 1e-6)", "source": "x < 0.37", "boundary": None}
    solution = solve(closed(**keys, **LAYERED), 64, 32)
    x = solution.axes[0]
    exact = np.where(x < 0.37, 0.37 * x - x**2 / 2, 0.37**2 / 2 * (1 - x) / 0.63)
    assert solution.level(-1) == pytest.approx(exact, abs=1e-4)


def test_a_newton_step_that_ends_at_round_off_has_converged():
    faces = {"x_min": {"flux": 1e-3}, "x_max": "reflecting"}
    keys = {"kappa": "where(x < 0.43, 1e3, 1e-2)", **LAYERED, "t_final": 1e6, "alpha": 0.7}
    problem = closed(boundary=faces, reaction="-1e-8*u", **keys)
    solution = solve(problem, 16, 8, {"start_ksp_rtol": 1e-12, "start_window": 1})
    lossless = solve(closed(boundary=faces, **keys), 16, 8)
    assert solution.integral[-1] == pytest.approx(lossless.integral[-1], rel=1e-3)


def test_voxels_outside_an_image_need_no_kappa_on_any_grid():
    centres = (np.arange(32) + 0.5) / 32
    mask = np.outer(np.sin(19 * centres), np.sin(23 * centres)) < 0.4
    first, second = (
        solve(closed(domain=SQUARE, region=mask, kappa=kappa), 12, 2).level(-1)
        for kappa in (np.where(mask, 1, np.nan), 1)
    )
    assert first == pytest.approx(second, rel=1e-6, nan_ok=True)


def test_layers_of_voxels_in_a_channel():
    image = np.zeros((10, 4))
    image[:3, 1:3], image[3:, 1:3] = 0.1, 1
    faces = {"region": "reflecting", "x_min": 0, "x_max": 1}
    problem = closed(domain=SQUARE, region=image > 0, kappa=image, boundary=faces, **LAYERED)
    solution = solve(problem, [20, 4], 16)
    exact = in_layers(0.3, 0.1, 1)(solution.axes[0])
    assert solution.level(-1)[:, 1] == pytest.approx(exact, abs=1e-5)


def test_a_point_between_two_voxels_takes_their_mean():
    keys = {"region": np.array([1, 1, 1, 0]), "boundary": {"x_min": 0, "x_max": 0}}
    solution = solve(closed(initial=np.array([1, 2, 4, np.nan]), **keys), 8, 2)
    assert solution.level(0)[1:6] == pytest.approx([1, 1.5, 2, 3, 4])


def test_a_porous_image_takes_few_iterations():
    pores = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(32, 32)), 1) > 0
    solution = solve(closed(domain=SQUARE, region=pores, t_final=1e3, time_mesh="graded"), 32, 24)
    parts, _ = ndimage.label(pores)
    means = ndimage.mean(solution.level(0), parts, parts[pores])
    assert solution.level(-1)[pores] == pytest.approx(means, abs=1e-5)
    assert solution.iterations <= 2
