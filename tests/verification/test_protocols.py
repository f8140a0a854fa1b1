"""Whole protocols in a reduced basis, against Bessel modes, closed forms and the full grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import spins
from blochtorrey import Scheme, signal
from blochtorrey.mri.acquisition.protocol import Protocol
from blochtorrey.mri.reduced.route import ReducedRoute
from blochtorrey.studies import protocol_baselines
from blochtorrey.studies.protocol_baselines import (
    GAMMA,
    RADIUS,
    bessel_signals,
    matrix_formalism,
    protocol_rows,
)
from blochtorrey.studies.signal_baselines import Cylinder, exact_signals
from protocol_cases import (
    BALL,
    FRACTIONAL,
    KAPPA,
    POINTS,
    REDUCED,
    SQUARE,
    camino_rows,
    directions,
    error_of,
    membranes,
    scheme_of,
    shells,
)
from signal_cases import DISC, SLAB, complex_signal

large = pytest.mark.large
on_coarse_grids = pytest.mark.filterwarnings("ignore:the grid can't resolve")
CELLS = {2: DISC, 3: BALL}


def modes_of(dimension, rows):
    """The ball's signal is the same in every direction, so each shell is solved once."""
    if dimension == 2:
        return bessel_signals(2, rows)
    _, firsts, which = np.unique(rows[:, 3:], axis=0, return_index=True, return_inverse=True)
    return bessel_signals(3, rows[firsts])[which.ravel()]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_modes_give_the_form_factor_under_narrow_pulses(dimension, monkeypatch):
    monkeypatch.setattr(protocol_baselines, "_ROOTS", 20)  # a sudden phase takes more
    qr = np.array([1.0, 3])
    rows = np.array([[1, 0, 0, each / (GAMMA * 1e-9 * RADIUS), 1, 1e-9, 0] for each in qr])
    form = 2 * special.j1(qr) / qr if dimension == 2 else 3 * special.spherical_jn(1, qr) / qr
    assert bessel_signals(dimension, rows) == pytest.approx(form**2, rel=1e-4)


@pytest.mark.parametrize("dimension", [2, 3])
def test_more_modes_change_little(dimension, monkeypatch):
    rows = np.array([[1, 0, 0, 0.29, 0.022, 0.003, 0], [1, 0, 0, 0.29, 0.12, 0.008, 0]])
    usual = bessel_signals(dimension, rows)
    monkeypatch.setattr(protocol_baselines, "_ROOTS", 12)
    monkeypatch.setattr(protocol_baselines, "_ORDERS", 12)
    assert usual == pytest.approx(bessel_signals(dimension, rows), rel=1e-5)


def test_the_modes_agree_with_those_of_the_cylinder_and_with_finite_volumes():
    rows = camino_rows([1000, 30000], np.eye(3)[:2], 0.008, 0.022)
    exact = exact_signals(Cylinder(RADIUS, 2e-9, 0.008, 0.022, np.array([1000.0, 30000])))
    assert bessel_signals(2, rows) == pytest.approx(exact, rel=1e-4)
    assert matrix_formalism(2, 48, 30, rows) == pytest.approx(exact, abs=1e-3)
    assert matrix_formalism(3, 12, 30, rows) == pytest.approx(bessel_signals(3, rows), abs=1e-2)


@pytest.mark.parametrize(
    ("dimension", "tolerance", "stride"),
    [
        (2, None, 15),
        (3, 1e-2, 15),
        pytest.param(2, None, 1, marks=large),
        pytest.param(2, 1e-2, 15, marks=large),
        pytest.param(2, 1e-4, 15, marks=large),
        pytest.param(3, None, 1, marks=large),
    ],
)
def test_a_round_cell_up_to_b_45000(dimension, tolerance, stride):
    rows = protocol_rows()[::stride]
    result = signal(CELLS[dimension], scheme_of(rows), tolerance=tolerance)
    report, error = result.report, error_of(result, modes_of(dimension, rows))
    assert result.b.max() > 45_000
    assert error < report["error_estimate"] <= (tolerance or 1e-3)
    assert 0 < report["error_estimate_basis"] < report["error_estimate"]
    assert report["space_functions"] < 100


def test_every_row_has_a_timing_of_its_own():
    b, small, big = np.random.default_rng(1).uniform([0, 3e-3, 0.02], [9e3, 0.01, 0.05], (160, 3)).T
    rows = camino_rows(b, directions(160), small, big)
    result = signal(DISC, scheme_of(rows))
    assert len(result.report["shells"]) == 160 > ReducedRoute.probes
    assert error_of(result, bessel_signals(2, rows)) < result.report["error_estimate"] < 1e-3


def test_one_row():
    rows = camino_rows([3000], [[0.6, 0.8, 0]], 0.01, 0.03)
    result = signal(DISC, scheme_of(rows))
    assert result.report["space_functions"]
    assert error_of(result, bessel_signals(2, rows)) < result.report["error_estimate"] < 1e-3


def test_the_search_is_repeated_if_a_later_row_is_worse(monkeypatch):
    rows = camino_rows(np.repeat([30, 20000], 20), directions(40), 0.008, 0.022)
    probes, weak = Protocol.probes, signal(DISC, scheme_of(rows[:20]))
    monkeypatch.setattr(  # the fewer rows that judge a basis stay as they are
        Protocol, "probes", lambda self, n, d: np.arange(20) if n >= 32 else probes(self, n, d)
    )
    result = signal(DISC, scheme_of(rows))
    assert result.report["nx"] > weak.report["nx"]
    assert error_of(result, bessel_signals(2, rows)) < result.report["error_estimate"] < 1e-3


@large
def test_the_search_on_the_points_is_repeated_too(monkeypatch):
    b, big = np.repeat([10, 10000], [30, 4]), np.linspace(0.02, 0.03, 34)
    monkeypatch.setattr(Protocol, "probes", lambda *_: np.arange(2))
    weak = signal(SLAB, Scheme(b[:2], None, 0.008, big[:2]))
    result = signal(SLAB, Scheme(b, None, 0.008, big), options=POINTS)
    g = 1e-5 * np.sqrt(1e6 * b / (big - 0.008 / 3)) / 0.008
    pieces = [
        [(0.008, own), (gap - 0.008, 0), (0.008, -own)] for own, gap in zip(g, big, strict=True)
    ]
    exact = np.array([spins.in_a_slab(2, 20, each) for each in pieces[-5:]])
    error = np.abs(result.signal[-5:] / np.abs(exact) - 1).max()
    assert result.report["nx"] > weak.report["nx"]
    assert error < result.report["error_estimate"] < 1e-4


@pytest.mark.parametrize(
    ("cell", "tolerance"),
    [
        pytest.param(replace(SLAB, t2="0.05 + 4e3*x"), 1e-3, id="slab", marks=large),
        pytest.param(DISC, 1e-2, id="disc"),
        pytest.param(DISC, 1e-3, id="disc-fine", marks=large),
        pytest.param(BALL, 1e-2, id="ball", marks=large),
    ],
)
def test_a_fractional_cell_against_the_full_grid(cell, tolerance):
    cell = replace(cell, alpha=0.7, beta=1.8, kappa=2e-9 * 0.02**0.3 * RADIUS**-0.2)
    rows = protocol_rows()[::270]
    result = signal(cell, scheme_of(rows), options=REDUCED, tolerance=tolerance)
    full = signal(cell, scheme_of(rows[[4, 11]]), options=POINTS, tolerance=tolerance)
    error = np.max(np.abs(complex_signal(result)[[4, 11]] / complex_signal(full) - 1))
    assert result.report["space_functions"] and not full.report["space_functions"]
    assert error < result.report["error_estimate"] <= tolerance


ROUND = {"region": "hypot(x, y) < 4.5e-6"}
IMAGE = np.hypot(*np.ix_(np.arange(12) - 5.2, np.arange(12) - 5.9)) < 4.6
AROUND = {"x_min": "periodic", "x_max": "periodic"}
PERIODIC = {"boundary": "periodic"}
MEDIA = {
    "region": ROUND,
    "fractional region": ROUND | FRACTIONAL,
    "image": {"region": {"array": IMAGE, "smooth": False}},
    "smooth image": {"region": {"array": IMAGE, "smooth": True}},
    "compartments": membranes(),
    "periodic compartments": membranes() | PERIODIC,
    "fractional periodic compartments": FRACTIONAL | membranes(KAPPA) | PERIODIC,
    "absorbing wall": ROUND | {"boundary": {"region": 0}, "kappa": 2e-10},
    "fractional absorbing faces": FRACTIONAL
    | {"boundary": dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], 0)},
    "relaxing obstacle": {
        "region": "hypot(x, y) > 3e-6",
        "boundary": AROUND
        | {"y_min": "reflecting", "y_max": "reflecting", "region": {"flux": "-1e-5*u"}},
    },
    "density and T2": {"t2": "0.03 + 0.1*(x > 0)", "initial": "2 + y/5e-6"},
    "extruded compartments": membranes() | {"extruded": True},
}
TIMES = np.linspace(0, 0.04, 201)
WAVES = np.sin(2 * np.pi * np.outer(TIMES, [25, 50, 75]) + [0, 0, np.pi / 2])
SCHEMES = {
    "pulses": Scheme([0, 1000, 3000, 10000], directions(4), 0.008, [0.02, 0.05] * 2, 0.06),
    "turning": Scheme.from_waveform(TIMES, WAVES, bvalues=[500, 2000]),
    "narrow": Scheme([500, 4000], [1, 0.3], 1e-6, 0.03),
}
USUAL = [(medium, "turning" if "periodic" in medium else "pulses") for medium in MEDIA] + [
    ("fractional region", "turning"),
    ("relaxing obstacle", "turning"),
    ("region", "narrow"),
    ("relaxing obstacle", "narrow"),
]


@on_coarse_grids
@pytest.mark.parametrize(
    ("medium", "scheme", "nx"),
    [
        pytest.param(
            medium, scheme, nx, marks=[] if (medium, scheme) in USUAL and nx < 9 else large
        )
        for medium in MEDIA
        for scheme in SCHEMES
        for nx in (6, 14)
    ],
)
def test_given_sizes_give_the_signal_of_the_points(medium, scheme, nx):
    problem = replace(SQUARE, **{"boundary": "reflecting"} | MEDIA[medium])
    nx = 12 if "image" in medium else nx + 2 * ("compartments" not in medium)
    full, reduced = (signal(problem, SCHEMES[scheme], nx, 24, way) for way in (POINTS, REDUCED))
    assert reduced.report["space_functions"] and not full.report["space_functions"]
    assert error_of(reduced, complex_signal(full)) < 1e-5
    for name, shares in full.compartments.items():
        assert np.all(np.abs(reduced.compartments[name] - shares) < 1e-5 * full.signal.clip(0.003))


@on_coarse_grids
@pytest.mark.parametrize(
    ("medium", "scheme", "nt"),
    [
        ("compartments", "pulses", 192),
        ("density and T2", "turning", 384),
        pytest.param("periodic compartments", "pulses", 384, marks=large),
        pytest.param("relaxing obstacle", "pulses", 768, marks=large),
        pytest.param("relaxing obstacle", "turning", 768, marks=large),
        pytest.param("extruded compartments", "turning", 768, marks=large),
    ],
)
def test_exponentials_give_the_limit_of_many_levels(medium, scheme, nt):
    problem = replace(SQUARE, **{"boundary": "reflecting"} | MEDIA[medium])
    result = signal(problem, SCHEMES[scheme], 6, options=REDUCED)
    exact = complex_signal(signal(problem, SCHEMES[scheme], 6, nt, POINTS))
    estimate = result.report["error_estimate_time"] + result.report["error_estimate_basis"]
    assert error_of(result, exact) < estimate < 1e-3


@on_coarse_grids
def test_no_row_of_a_shell_has_far_more_error_in_time_than_is_estimated():
    """On one grid, whose rows differ in their part across the cylinder."""
    rows = protocol_rows()[90 * 25 : 90 * 26]
    options = REDUCED | {"space_basis_rtol": 1e-6}
    result = signal(DISC, scheme_of(rows), 8, options=options)
    exact = complex_signal(signal(DISC, scheme_of(rows), 8, 384, options))
    assert error_of(result, exact) < result.report["error_estimate_time"]


@pytest.mark.parametrize(
    "gradients", [WAVES[:, 2:] * [0, 0, 1], WAVES], ids=["straight", "turning"]
)
def test_any_waveform_along_extruded_axes_gives_free_decay(gradients):
    free = replace(SLAB, boundary="periodic", extruded=True)
    result = signal(free, Scheme.from_waveform(TIMES, gradients, bvalues=[1000]), options=REDUCED)
    assert result.signal == pytest.approx(np.exp(-2), rel=1e-4)


@pytest.mark.parametrize("beta", [2, 1.6])
@pytest.mark.parametrize("extruded", [False, True])
def test_free_space_on_two_points(beta, extruded):
    kappa, vectors = 2e-9 * RADIUS ** (beta - 2), directions(40)
    free = replace(SQUARE, beta=beta, kappa=kappa, boundary="periodic", extruded=extruded)
    result = signal(free, Scheme(1500, vectors, 0.01, 0.03), 2, options=REDUCED)
    q = np.sqrt(1500e6 / (0.03 - 0.01 / 3)) * np.abs(vectors[:, : 2 + extruded])
    exact = np.exp(-kappa * (q**beta).sum(axis=1) * (0.03 - 0.01 * (beta - 1) / (beta + 1)))
    assert result.report["space_functions"]
    assert error_of(result, exact) < 1e-4


@pytest.mark.parametrize("options", [POINTS, REDUCED], ids=["points", "reduced"])
def test_along_an_extruded_cylinder_spins_are_free(options):
    rows = camino_rows([0, 1000, 2000], [[0, 0, 1], [0, 0, 1], [0.6, 0, 0.8]], 0.01, 0.03)
    result = signal(replace(DISC, extruded=True), scheme_of(rows), options=options)
    exact = bessel_signals(2, rows) * np.exp(-2e-3 * result.b * rows[:, 2] ** 2)
    assert error_of(result, exact) < 1e-3
    assert result.report["note"] is None


@on_coarse_grids
@pytest.mark.parametrize("options", [POINTS, REDUCED], ids=["points", "reduced"])
@pytest.mark.parametrize("orders", [{}, FRACTIONAL], ids=["classical", "fractional"])
def test_an_extruded_problem_is_one_that_is_periodic_along_the_other_axes(orders, options):
    """The true axis is so short that its differences are exact."""
    kappa = f"{orders.get('kappa', 2e-9)}*(1 + x/1e-5)"
    flat = replace(SQUARE, **orders | {"kappa": kappa}, diffusion_form="conservative")
    faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], "reflecting")
    faces |= {"z_min": "periodic", "z_max": "periodic"}
    solid = replace(
        flat, domain=[*flat.domain, (0, 4e-8)], boundary=faces, beta=orders.get("beta", 2)
    )
    scheme = Scheme([700, 2000], [[0, 0, 1], [2, 1, 2]], 0.01, 0.03)
    result = signal(replace(flat, extruded=True), scheme, 6, 24, options)
    exact = complex_signal(signal(solid, scheme, (6, 6, 2), 24, POINTS))
    assert error_of(result, exact) < 1e-4


def test_a_signal_that_an_absorbing_wall_has_taken_keeps_its_digits():
    result = signal(
        replace(DISC, boundary={"region": 0}), Scheme(0, None, 0.01, 0.03), tolerance=1e-2
    )
    root = special.jn_zeros(0, 1)[0]
    exact = 4 / root**2 * np.exp(-2e-9 * 0.04 * (root / RADIUS) ** 2)
    assert exact < 1e-8
    assert abs(result.signal[0] / exact - 1) < result.report["error_estimate"] < 1e-2


@pytest.mark.parametrize("t2", [1e-4, 1e-5])
def test_a_very_short_t2_only_scales_the_signal(t2):
    rows = camino_rows([0, 3000], np.eye(3)[:2], 0.01, 0.03)
    result = signal(replace(DISC, t2=t2), scheme_of(rows))
    exact = np.exp(-0.04 / t2) * bessel_signals(2, rows)
    assert result.signal == pytest.approx(exact, rel=1e-3, abs=0)


def test_a_compartment_without_spins_has_no_share():
    cell, out = {"name": "cell", "region": "hypot(x, y) < 5e-6"}, {"name": "out", "initial": 0}
    problem = replace(SQUARE, domain=[(-6e-6, 6e-6)] * 2, compartments=[cell, out])
    rows = camino_rows([0, 3000, 9000], directions(3), 0.01, 0.03)
    result = signal(problem, scheme_of(rows))
    assert result.report["space_functions"]
    assert result.compartments["out"] == pytest.approx(0, abs=1e-12)
    assert error_of(result, bessel_signals(2, rows)) < 1e-3


def test_a_region_that_the_coarsest_grid_misses_is_still_reduced():
    """A disc that is 30 times smaller gives the same signal if κ and q² follow its size."""
    tiny = replace(DISC, region="hypot(x - 1.3e-6, y - 0.7e-6) < 5e-6/30", kappa=2e-9 / 900)
    result = signal(tiny, shells([3000], 4))
    exact = bessel_signals(2, camino_rows(np.full(4, 3000 / 900), directions(4), 0.008, 0.02))
    assert result.report["space_functions"]
    assert error_of(result, exact) < result.report["error_estimate"] < 1e-3


def turned_blocks(folder, count):
    """A b-tensor waveform of 60 blocks, which has more jumps than corners, in some rotations."""
    t, random = (np.arange(60) + 0.5) / 60, np.random.default_rng(0)
    shapes = [np.sin(2 * np.pi * t), np.cos(4 * np.pi * t), np.cos(6 * np.pi * t)]
    turns = np.linalg.qr(random.normal(size=(count, 3, 3)))[0]
    rows = [
        "60 0.001 " + " ".join(f"{g:.5f}" for g in (0.1 * np.transpose(each) @ turn).ravel())
        for each in (shapes, [*shapes[:2], 0 * t])
        for turn in turns
    ]
    (path := folder / "blocks.scheme").write_text("\n".join(["VERSION: GRADIENT_WAVEFORM", *rows]))
    return Scheme.from_camino(path)


@on_coarse_grids
def test_jumps_inside_the_steps_are_within_the_estimate(tmp_path):
    scheme, options = turned_blocks(tmp_path, 1), REDUCED | {"space_basis_rtol": 1e-7}
    result = signal(replace(SLAB, extruded=True), scheme, 8, options=options)
    exact = complex_signal(signal(replace(SLAB, extruded=True), scheme, 8, 1920, options))
    assert error_of(result, exact) < 2 * result.report["error_estimate_time"]


@on_coarse_grids
def test_the_rotations_of_a_waveform_are_one_shell(tmp_path):
    result = signal(replace(SLAB, extruded=True), turned_blocks(tmp_path, 4), 4, options=REDUCED)
    found = [(each["directions"], each["signal"]) for each in result.report["shells"]]
    assert found == [(4, pytest.approx(half.mean())) for half in np.split(result.signal, 2)]
