"""Warnings about data that fall between a grid's points or levels."""

import dataclasses
import re
import tracemalloc

import numpy as np
import pytest

from blochtorrey.accuracy.advice import unresolved_features
from blochtorrey.model import examples, problem_file
from blochtorrey.model.problem import Problem
from blochtorrey.numerics.time_mesh import default_grading, graded_levels
from running import ROOT

GAUSSIAN_WIDTH = 2 * np.sqrt(np.log(2))  # of exp(-x^2), at half its height


def problem(dimension=1, **changes):
    keys = {"alpha": 0.3, "beta": 1.5, "domain": [(0, 1)] * dimension, "initial": 0}
    return Problem(**{**keys, **changes})


def grid(given, nx, nt):
    is_graded = given.time_mesh == "graded"
    unit = (
        graded_levels(nt, default_grading(given.alpha)) if is_graded else np.linspace(0, 1, nt + 1)
    )
    axes = zip(given.domain, np.broadcast_to(nx, len(given.domain)), strict=True)
    return [np.linspace(*ends, count + 1) for ends, count in axes], given.t_final * unit


def warnings_for(given, nx=32, nt=64):
    return unresolved_features(given, *grid(given, nx, nt))


def number_after(words, text, default=None):
    match = re.search(rf"{words} ([-+.e\d]*\d)", text)
    return float(match[1]) if match else default


def millisecond(**changes):
    return problem(t_final=1e-3, **changes)


@pytest.mark.parametrize(
    ("given", "key", "place", "width"),
    [
        (problem(source="8*(0.8 <= t <= 0.85)", time_mesh="graded"), "source", {"t": 0.825}, 0.05),
        (problem(source="1e-6 < t < 1.01e-6", time_mesh="graded"), "source", {"t": 1.005e-6}, 1e-8),
        (millisecond(source="4e-4 < t < 4e-4 + 3e-8"), "source", {"t": 4e-4}, 3e-8),
        (millisecond(source="1e3*t + x + (4e-4 < t < 4.0003e-4)"), "source", {"t": 4e-4}, 3e-8),
        (millisecond(source="t < 3e-8"), "source", {"t": 0}, 3e-8),
        (millisecond(source="t % 1e-4 < 3e-8", time_mesh="graded"), "source", {}, 3e-8),
        (millisecond(source="x*exp(-((t - 41e-5)/3e-8)^2)"), "source", {"t": 41e-5}, 5e-8),
        (
            problem(boundary={"x_max": "300 + (|t - .3*x| < 1e-5)"}),
            "boundary.x_max",
            {"t": 0.3},
            2e-5,
        ),
        (
            problem(initial="exp(-((x - 0.5)/0.005)^2)"),
            "initial",
            {"x": 0.5},
            0.005 * GAUSSIAN_WIDTH,
        ),
        (
            problem(initial="exp(-((x - 0.51)/0.01)^2)"),
            "initial",
            {"x": 0.51},
            0.01 * GAUSSIAN_WIDTH,
        ),
        (problem(initial="sin(pi*x) + 0.2/(1 + (1e5*(x - 0.2))^2)"), "initial", {"x": 0.2}, 2e-5),
        (problem(initial="sin(32*pi*x)"), "initial", {}, 1 / 32),
        (problem(initial="cos(200*pi*x)"), "initial", {}, 1 / 200),
        (problem(kappa="where(abs(x - 0.3) < 1e-3, 0.01, 1)"), "kappa", {"x": 0.3}, 2e-3),
        (
            problem(2, initial="exp(-((x - 0.31)^2 + (y - 0.4)^2)/1e-8)"),
            "initial",
            {"x": 0.31, "y": 0.4},
            1e-4 * GAUSSIAN_WIDTH,
        ),
        (
            problem(
                3, source="exp(-((x - 0.31)^2 + (y - 0.4)^2 + (z - 0.5)^2 + (t - 0.7)^2)/1e-8)"
            ),
            "source",
            {"x": 0.31, "y": 0.4, "z": 0.5, "t": 0.7},
            1e-4 * GAUSSIAN_WIDTH,
        ),
        (problem(source=lambda x, t: x * (t > 0.8) * (t < 0.803)), "source", {"t": 0.8015}, 3e-3),
        (
            problem(2, initial=lambda x, y: np.exp(-((x - 0.31) ** 2 + (y - 0.4) ** 2) / 1e-4)),
            "initial",
            {"x": 0.31, "y": 0.4},
            1e-2 * GAUSSIAN_WIDTH,
        ),
    ],
)
def test_a_narrow_feature_is_placed_and_measured_and_the_remedy_works(given, key, place, width):
    (text,) = warnings_for(given)
    assert text.startswith(f"{key} has a ")
    assert number_after("about", text) == pytest.approx(width, rel=0.06)
    for name, position in place.items():
        assert number_after(rf"\b{name} =", text) == pytest.approx(position, abs=width)
    if 'time_mesh = "uniform"' in text:
        given = dataclasses.replace(given, time_mesh="uniform")
    nx, nt = int(number_after("nx =", text, 32)), int(number_after("nt =", text, 64))
    assert warnings_for(given, nx, nt) == []


@pytest.mark.parametrize(("start", "end", "mesh"), [(0.8, 0.85, True), (1e-6, 1.01e-6, False)])
def test_the_advised_levels_weigh_a_pulse_rightly(start, end, mesh):
    (text,) = warnings_for(problem(source=f"{start} < t < {end}", time_mesh="graded"))
    assert ("uniform" in text) == mesh
    advised = problem(time_mesh="uniform" if mesh else "graded")
    _, t = grid(advised, 2, int(number_after("nt =", text)))
    weight = np.diff(t)[(start < t[1:]) & (t[1:] < end)].sum()
    assert weight == pytest.approx(end - start, rel=0.15)


@pytest.mark.parametrize("initial", ["where(x == 0.71, nx, 0)", "(x - 0.71 == 0) * (y == 0.5)"])
def test_a_test_that_hits_no_point(initial):
    given = problem(2, initial=initial)
    (text,) = warnings_for(given)
    assert "at x = 0.71;" in text and "a multiple of 100 for nx" in text and "0.71875" in text
    assert warnings_for(given, nx=100) == []


def fails(x, t):
    raise SystemExit


@pytest.mark.parametrize(
    "source",
    [
        *("sin(pi*x) * exp(-t)", "sin(16*pi*x)", "exp(-((x - t)/0.1)^2)", "x + 1e-4*sin(1e4*x)"),
        *("t > 0", "t > 1e-6", "t > 0.999", "0.3 < t < 0.4", "exp(-t) * (t > 0.5)", "t % 0.1"),
        *("1 - exp(-t/1e-8)", "tanh((x - 0.3)/1e-5)", "abs(sin(7*t))", "sqrt(abs(x - 0.51))"),
        *("t^-0.2", "(x*(1 - x))^-0.3 * t^-0.9", "log(x)", "where(t > 0, t^-0.05, 0)", "x^0.1"),
        *("abs(x - 0.51)^-0.5", "log(abs(x - 0.51))", "exp(-(x - 0.5)^2/(4*t)) / sqrt(t)"),
        *("x < t", "t/2 < x < t", "hypot(x - 0.5, y - 0.5) < t/3", "|x - 0.5| + |y - 0.5| < 0.3"),
        *("x + (hypot(x - 0.24, y - 0.8) < 0.15)", "sqrt(max(0, 0.1 - (x - .5)^2 - (y - .5)^2))"),
        *("x == 0.5", "nx * (abs(x - 0.5) < 1e-9)", "abs(x - 0.5) < 0.5/nx"),
        "where(x == 0.51, 1, sin(x - 0.51)/(x - 0.51))",
        lambda x, t: x * t**-0.2,
        lambda x: np.random.default_rng().random(x.shape),
        lambda x: np.ones(31),
        lambda x: "text",
        fails,
        np.ones((31, 31)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_data_that_get_no_warning(source):
    assert warnings_for(problem(2, source=source)) == []


@pytest.mark.parametrize("size", [2, 3, 4, 16])
def test_smooth_data_and_the_papers_examples_on_tiny_grids(size):
    sources = ["sin(2*pi*x) * sin(2*pi*t)", "exp(-80*(x - 0.3)^2)", "exp(-10*t)", "x*(1 - x)"]
    problems = [problem(source=source) for source in sources]
    problems += [examples.example(name, beta=b) for name in ("1", "2", "3") for b in (1.1, 1.9, 2)]
    assert [warnings_for(given, size, size) for given in problems] == [[]] * len(problems)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")))
def test_the_example_files_get_no_warning(path):
    keys = problem_file.read_keys(path, {})
    nx, nt = keys.pop("nx", 32), keys.pop("nt", 32)
    assert warnings_for(Problem(**keys), nx, nt) == []


@pytest.mark.parametrize("source", ["x * (0.4 < t < 0.4 + 3e-8)", lambda x, t: np.sin(1e7 * t) * x])
def test_memory_does_not_grow_with_the_grid(source):
    given = problem(source=source)
    axes, times = grid(given, 10**6, 10**6)
    tracemalloc.start()
    try:
        assert len(unresolved_features(given, axes, times)) == 1
        assert tracemalloc.get_traced_memory()[1] < times.nbytes / 4
    finally:
        tracemalloc.stop()
