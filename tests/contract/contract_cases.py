"""Small problems on given grids, which between them take every route through the solver.

A case that has a record is never changed. Add another, and run record_contract.py.
"""

import numpy as np
from contract_records import DATA
from contract_runs import Failure, Signal, Solve, SquareWave, System

INPUTS = DATA / "inputs"
TIGHT = "ksp_rtol=1e-11"
FASTEST = "options_file=fastest.opts"
PAPER = "options_file=paper.opts"
LU = "options_file=lu.opts"
STEPPING = "options_file=stepping.opts"
COMPRESSED = "time_basis=compressed"

LINE = {"alpha": 0.6, "beta": 1.7, "domain": [(0, 1)], "initial": "sin(pi*x) + x*(1 - x)^2"}
PLANE = {
    "alpha": 0.7,
    "beta": (1.8, 1.4),
    "kappa": 0.3,
    "domain": [(0, 1), (-1, 1)],
    "initial": "x*(1 - x)*(1 - y^2)*(2 + y) + 0.2*x",
}
BOX = {
    "alpha": 0.45,
    "beta": (1.5, 2, 1.8),
    "kappa": (0.5, 0.2, 1),
    "domain": [(0, 1), (0, 2), (-1, 0)],
    "initial": "x*y*(1 + z) + 0.5",
}
LOCAL, CLASSICAL = {"beta": 2}, {"alpha": 1, "beta": 2}
FITTED, GRADED = {"space_mesh": "fitted"}, {"time_mesh": "graded"}
BEST = FITTED | GRADED
CONSERVATIVE = {"diffusion_form": "conservative"}
CLOSED, PERIODIC = {"boundary": "reflecting"}, {"boundary": "periodic"}
FED = {"source": "(1 + x)*exp(-t) + t*x^2"}
MOVING = {"source": "exp(-20*(x - 0.2 - 0.5*t)^2)"}
DISC = PLANE | {"domain": [(-1, 1), (-1, 1)], "region": "(x - 0.03)^2 + 1.2*y^2 < 0.87"}
DISC |= {"initial": "1 + x + y^2/2"}
BALL = BOX | {"domain": [(-1, 1)] * 3, "region": "x^2 + 1.1*y^2 + (z - 0.04)^2 < 0.83"}
SMOOTH, TIMED = {"kappa": "0.2 + x^2"}, {"kappa": "0.3 + 0.4*x*t + 0.1*t"}
JUMP, STEEP = {"kappa": "where(x < 0.43, 0.1, 1)"}, {"kappa": "where(x < 0.43, 1e-3, 1)"}
LOGISTIC, CUBIC = {"reaction": "u*(1 - u)"}, {"reaction": "u - u^3"}

_i, _j = np.indices((16, 12))
BLOB = (_i - 7.2) ** 2 / 60 + (_j - 5) ** 2 / 30 < 1
PORES = ~((_i % 4 == 1) & (_j % 4 != 0) | (_i % 4 == 3) & (_j % 6 == 2))


def faces(**kinds):
    return {"boundary": kinds}


def flux(value):
    return {"flux": value}


WRAPPED_Y = {"y_min": "periodic", "y_max": "periodic"}
WRAPPED = {"x_min": "periodic", "x_max": "periodic", **WRAPPED_Y}
MIXED = faces(x_min=flux("0.3*t*sin(pi*y)^2"), x_max="1 + t*cos(pi*y)", **WRAPPED_Y)

GRIDS = {
    "line": Solve(LINE | FED, 24, 20, at=(0.013, 0.5, 0.77)),
    "line_smallest": Solve(LINE | FED | {"domain": [(0, 0.9)]}, 4, 2),
    "line_odd": Solve(LINE | MOVING | {"alpha": 0.1, "beta": 1.1}, 37, 13),
    "line_classical": Solve(LINE | CLASSICAL | FED, 16, 16),
    "line_alpha_1": Solve(LINE | FED | {"alpha": 1}, 16, 16),
    "line_local": Solve(LINE | LOCAL | FED, 16, 16),
    "line_fine": Solve(LINE | FED, 1024, 6, TIGHT),
    "line_fine_prime": Solve(LINE | MOVING, 701, 5, TIGHT),
    "line_long": Solve(LINE | MOVING, 8, 600),
    "line_fitted": Solve(LINE | FITTED | FED | {"initial": 1}, 24, 12),
    "line_graded": Solve(LINE | GRADED | FED, 16, 40, at=(1e-4, 0.3)),
    "line_grading": Solve(LINE | BEST | {"grading": 2.5, "alpha": 0.25}, 16, 24),
    "line_graded_classical": Solve(LINE | BEST | CLASSICAL | FED, 16, 24),
    "line_long_time": Solve(LINE | BEST | {"t_final": 1e6, "source": 1}, 12, 64),
    "line_units": Solve(
        LINE | {"domain": [(0, 1e-5)], "kappa": 1e-9, "initial": "1e20*x", "t_final": 0.05}, 12, 12
    ),
    "line_one_point": Solve(LINE | FED, 2, 4, "pc_bilateral_basis=eigen"),
    "line_very_fine": Solve(LINE | {"beta": 1.95}, 4096, 3),
    "line_tiny": Solve(LINE | {"initial": "1e-170*x"}, 8, 6),
    "line_huge": Solve(LINE | {"initial": "1e150*x"}, 8, 6),
    "line_zero": Solve(LINE | {"initial": 0}, 8, 8),
    "line_exact": Solve(
        LINE | CLASSICAL | {"initial": "sin(pi*x)", "exact": "sin(pi*x)*exp(-pi^2*t)"}, 16, 16
    ),
    "line_estimate": Solve(LINE | BEST, 16, 16, "estimate_error=true"),
    "plane": Solve(PLANE | FED, (10, 13), 9),
    "plane_classical": Solve(PLANE | CLASSICAL | MOVING, (9, 8), 9),
    "plane_best": Solve(PLANE | BEST | FED | {"kappa": (0.2, 1.5), "exact": "x*y*t"}, (12, 9), 14),
    # From 200,000 unknowns on, data that separate are transformed as a few fields.
    "plane_large": Solve(PLANE | FED | faces(x_min="t*y"), (50, 46), 96),
    "plane_large_graded": Solve(PLANE | FED | BEST | CLOSED, (50, 46), 96),
    "plane_large_kappa": Solve(PLANE | GRADED | {"kappa": "1 + x/4"}, (50, 46), 96),
    "box": Solve(BOX | FED, (6, 5, 7), 6),
    "box_best": Solve(BOX | BEST | MOVING, (6, 5, 4), 10),
}

DATA_KINDS = {
    "pulse": Solve(LINE | BEST | {"initial": 0, "source": "2*(0.4 <= t <= 0.55)"}, 12, 48),
    "pulse_uniform": Solve(LINE | {"source": "x*(t < 0.52)"}, 12, 16),
    "breaks": Solve(
        LINE | {"source": lambda x, t: x * (t > 0.3), "breaks": [0.3]}, 12, 32, at=(0.29, 0.31)
    ),
    "too_many_breaks": Solve(LINE | GRADED | {"source": "t % 0.21 > 0.1"}, 8, 8),
    "square_wave": SquareWave(LINE | GRADED | faces(x_min="t % 0.5 >= 0.25"), 10, 48),
    "rough": Solve(LINE | FITTED | {"initial": "abs(x - 0.4) < 0.17", "source": "x > 0.71"}, 20, 8),
    "rough_plane": Solve(PLANE | BEST | {"source": "t*(hypot(x - 0.5, y) < 0.33)"}, (10, 12), 8),
    "rough_callable": Solve(LINE | FITTED | {"initial": lambda x: 1.0 * (x < 0.37)}, 16, 6),
    "delta": Solve(LINE | {"initial": "delta(x - 0.33)", "source": "delta(x - 0.2 - t/2)"}, 16, 8),
    "delta_plane": Solve(
        PLANE | FITTED | CLOSED | {"source": "t*delta(x - 0.3)*delta(y - 0.4)"}, 8, 6
    ),
    "callables": Solve(
        PLANE
        | {"initial": lambda x, y: x * np.cos(y), "source": lambda x, y, t: np.sin(x * y + t)}
        | faces(x_max=lambda y, t: y * t, y_min=flux(lambda t: t)),
        (8, 7),
        8,
    ),
    "arrays": Solve(
        PLANE
        | {"initial": np.cos(_i / 5 + _j / 7), "kappa": 1 + _i / 9 + _j / 20}
        | {"source": np.arange(3.0)[:, None, None] * np.sin(_j / 3)},
        (9, 7),
        8,
    ),
    "arrays_on_grid": Solve(
        LINE | {"initial": np.cos(np.arange(11)), "source": np.sin(_i + _j)[:9, :11]}, 12, 8
    ),
    "arrays_fitted": Solve(LINE | BEST | {"initial": np.sin(np.arange(90) / 7) ** 2}, 12, 8),
}

FACES = {
    "values": Solve(LINE | faces(x_min=1, x_max="sin(3*t)"), 16, 12),
    "values_fitted": Solve(LINE | BEST | faces(x_min=1, x_max="sin(3*t)"), 16, 16),
    "values_plane": Solve(PLANE | FITTED | faces(x_min="y*t", y_max="1 + x", y_min=2), (8, 9), 8),
    "values_box": Solve(BOX | BEST | faces(x_min="y*z*t", z_max=1), (5, 4, 6), 8),
    "reflecting": Solve(LINE | CLOSED, 16, 12),
    "reflecting_source": Solve(LINE | CLOSED | BEST | FED, 15, 16),
    "reflecting_fine": Solve(LINE | CLOSED | MOVING, 1024, 4),
    "reflecting_box": Solve(BOX | CLOSED | MOVING, (5, 6, 4), 6),
    "periodic": Solve(LINE | PERIODIC | FED, 16, 12),
    "periodic_odd": Solve(LINE | PERIODIC | BEST | {"initial": "x < 0.3"}, 15, 12),
    "periodic_fine": Solve(LINE | PERIODIC | MOVING, 1024, 4),
    "periodic_plane": Solve(PLANE | PERIODIC | CLASSICAL | FED, (8, 7), 8),
    "flux": Solve(LINE | faces(x_min=flux("1 + t"), x_max=flux(-0.3)), 16, 12),
    "flux_fitted": Solve(LINE | BEST | faces(x_min=flux(1), x_max="reflecting"), 16, 16),
    "flux_fitted_local": Solve(LINE | LOCAL | FITTED | faces(x_max=flux("t")), 12, 8),
    "half_bcgsl": Solve(PLANE | MIXED, (7, 6), 6, "ksp_type=bcgsl"),
    "flux_rough": Solve(PLANE | BEST | faces(x_max=flux("abs(y) < 0.37"), x_min=0), (8, 10), 8),
    "half_low": Solve(LINE | FED | faces(x_min="reflecting", x_max="t"), 16, 12),
    "half_high": Solve(LINE | BEST | faces(x_min=1, x_max=flux("t")), 15, 16),
    "half_local": Solve(LINE | LOCAL | faces(x_min=flux(1), x_max=0.5), 12, 8),
    "half_fine": Solve(LINE | MOVING | faces(x_min="reflecting"), 640, 4, TIGHT),
    "half_fine_high": Solve(LINE | SMOOTH | faces(x_max="reflecting"), 610, 3, TIGHT),
    "mixed": Solve(PLANE | MIXED, (9, 8), 8),
    "mixed_best": Solve(PLANE | MIXED | BEST | {"exact": "x + t"}, (9, 8), 12),
    "mixed_box": Solve(
        BOX | FED | faces(x_min="reflecting", z_min=1, z_max="t", **WRAPPED_Y), (5, 6, 5), 6
    ),
    "mixed_lu": Solve(PLANE | MIXED | FITTED, (6, 5), 6, LU),
    "mixed_paper": Solve(PLANE | MIXED, (9, 8), 8, f"{PAPER} start_ksp_rtol=1e-12"),
    "mixed_fastest": Solve(PLANE | MIXED | BEST, (9, 8), 80, FASTEST),
    "closed_lu": Solve(PLANE | CLOSED | FED, (6, 5), 6, LU),
    "closed_fft": Solve(PLANE | CLOSED | FED, (6, 5), 6, "toeplitz_products=fft"),
    "closed_stepping": Solve(PLANE | CLOSED | FED | GRADED, (6, 5), 8, STEPPING),
    "closed_stiff": Solve(LINE | CLOSED | FED | {"kappa": 1e9}, 16, 8),
}

KAPPAS = {
    "smooth": Solve(LINE | SMOOTH | FED, 24, 12),
    "smooth_best": Solve(LINE | SMOOTH | BEST | faces(x_min=1), 24, 16),
    "smooth_split": Solve(LINE | SMOOTH, 16, 10, "pc_bilateral_form=split"),
    "smooth_split_bicg": Solve(
        LINE | SMOOTH, 12, 8, f"pc_bilateral_form=split ksp_type=bicg {TIGHT}"
    ),
    "smooth_paper": Solve(LINE | SMOOTH, 16, 10, f"{PAPER} start_ksp_rtol=1e-12"),
    "smooth_lu": Solve(LINE | SMOOTH | FED, 12, 10, LU),
    "smooth_closed": Solve(LINE | SMOOTH | CLOSED | FED, 16, 10),
    "timed": Solve(LINE | TIMED | FED | faces(x_max="t"), 16, 12),
    "timed_only": Solve(LINE | BEST | {"kappa": "1 + t"}, 16, 16),
    "timed_fastest": Solve(PLANE | TIMED, (8, 7), 20, FASTEST),
    "timed_stepping": Solve(LINE | TIMED | FED, 12, 8, STEPPING),
    "timed_lu": Solve(PLANE | TIMED | CONSERVATIVE, (5, 6), 6, LU),
    "jump": Solve(LINE | JUMP | FED, 24, 12),
    "steep": Solve(LINE | STEEP | FED, 24, 8),
    "steep_closed": Solve(LINE | STEEP | CLOSED | GRADED | FED, 16, 8),
    "axes": Solve(PLANE | MIXED | {"kappa": ("0.2 + x", "1 + y^2*t")}, (8, 9), 8, TIGHT),
    "axes_box": Solve(BOX | {"kappa": (0.5, "1 + x*y", "2 + z")}, (5, 4, 6), 5),
    "conservative": Solve(LINE | SMOOTH | CONSERVATIVE | faces(x_min=1, x_max="t"), 24, 12),
    "conservative_timed": Solve(LINE | TIMED | CONSERVATIVE | BEST | faces(x_min=1), 16, 12),
    "conservative_layers": Solve(
        LINE | CLASSICAL | JUMP | CONSERVATIVE | BEST | faces(x_max=1), 24, 16
    ),
    "conservative_jump": Solve(LINE | JUMP | CONSERVATIVE | FITTED | FED, 24, 10),
    "conservative_closed": Solve(PLANE | JUMP | CONSERVATIVE | CLOSED | FED, (10, 7), 8),
    "conservative_closed_graded": Solve(LINE | JUMP | CONSERVATIVE | CLOSED | BEST | FED, 16, 16),
    "conservative_periodic": Solve(LINE | JUMP | CONSERVATIVE | PERIODIC | FITTED | FED, 16, 8),
    "conservative_mixed": Solve(PLANE | SMOOTH | CONSERVATIVE | MIXED | FITTED, (8, 7), 8),
    "conservative_axes": Solve(
        PLANE | CONSERVATIVE | CLOSED | {"kappa": ("0.2 + x", 0.7)}, (8, 7), 8
    ),
    "conservative_box": Solve(BOX | JUMP | CONSERVATIVE | FED, (6, 4, 5), 5),
    "conservative_lu": Solve(PLANE | JUMP | CONSERVATIVE | CLOSED | FED, (6, 5), 6, LU),
    "conservative_array": Solve(PLANE | CONSERVATIVE | FITTED | {"kappa": 1 + _i / 4}, (8, 7), 6),
    "conservative_windows": Solve(LINE | TIMED | CONSERVATIVE | CLOSED | FED, 16, 20, "window=6"),
    "contrast_factors": Solve(PLANE | LOCAL | STEEP | CONSERVATIVE | FED, (12, 8), 8),
    "contrast_factors_closed": Solve(
        PLANE | LOCAL | STEEP | CONSERVATIVE | CLOSED | BEST | FED, (12, 8), 10
    ),
    "contrast_eigenvectors": Solve(PLANE | STEEP | CONSERVATIVE | FED, (12, 8), 8),
    "contrast_eigenvectors_closed": Solve(
        LINE | STEEP | CONSERVATIVE | CLOSED | BEST | FED, 24, 12
    ),
    "contrast_timed": Solve(
        LINE | LOCAL | CONSERVATIVE | {"kappa": "(1 + t)*where(x < 0.43, 1e-3, 1)"}, 20, 8
    ),
    "contrast_changing": Solve(
        LINE | CONSERVATIVE | {"kappa": "(1 + 9*t)*where(x < 0.43, 0.02, 1)"}, 16, 8
    ),
    "contrast_source_jumps": Solve(
        LINE | CLASSICAL | STEEP | CONSERVATIVE | BEST | {"source": "5*(x > 0.43)"}, 24, 12
    ),
    "contrast_source_jumps_plane": Solve(
        PLANE | LOCAL | STEEP | CONSERVATIVE | FITTED | {"source": "t*(x > 0.43)*(y < 0.3)"}, 10, 6
    ),
    "contrast_compressed": Solve(
        LINE | LOCAL | STEEP | CONSERVATIVE | CLOSED | FED, 16, 64, COMPRESSED
    ),
    "contrast_compressed_dense": Solve(LINE | STEEP | CONSERVATIVE | FED, 16, 64, COMPRESSED),
}

WALL_VALUE = faces(region="1 + x*t")
REGIONS = {
    "valued": Solve(DISC | FED, (14, 12), 6),
    "valued_local": Solve(DISC | CLASSICAL | WALL_VALUE, 12, 6),
    "valued_best": Solve(DISC | BEST | WALL_VALUE | {"exact": "1 + x*t"}, 12, 10),
    "valued_kappa": Solve(DISC | SMOOTH | WALL_VALUE, 12, 6),
    "valued_kappa_local": Solve(DISC | LOCAL | JUMP | WALL_VALUE, 12, 6),
    "valued_conservative": Solve(DISC | JUMP | CONSERVATIVE | FITTED | WALL_VALUE, 12, 6, TIGHT),
    "valued_lu": Solve(DISC | WALL_VALUE, 8, 5, LU),
    "reflecting": Solve(DISC | CLOSED | FED, (14, 12), 6),
    "reflecting_local": Solve(DISC | CLOSED | LOCAL | BEST | {"source": "x > 0.21"}, 12, 10),
    "reflecting_kappa": Solve(DISC | CLOSED | TIMED, 12, 6),
    "reflecting_conservative": Solve(DISC | CLOSED | JUMP | CONSERVATIVE | FITTED | FED, 12, 6),
    "reflecting_contrast": Solve(DISC | CLOSED | STEEP | CONSERVATIVE | FED, 12, 6),
    "reflecting_contrast_pointwise": Solve(DISC | CLOSED | STEEP, 12, 6),
    "reflecting_stepping": Solve(DISC | CLOSED | FED, 8, 6, STEPPING),
    "reflecting_windows": Solve(DISC | CLOSED | FED | {"times": [0.3, 1]}, 10, 14, "window=4"),
    "reflecting_compressed": Solve(DISC | CLOSED | FED, 10, 64, COMPRESSED),
    "callable": Solve(DISC | CLOSED | {"region": lambda x, y: np.hypot(x, y) < 0.93}, 10, 5),
    "channel": Solve(
        PLANE
        | {"region": "abs(y) < 0.45 + (x - 0.5)^2"}
        | faces(region="reflecting", x_min=1, x_max=flux("t")),
        (10, 12),
        6,
    ),
    "channel_valued": Solve(
        PLANE
        | FITTED
        | {"region": "abs(y) < 0.65 + (x - 0.5)^2"}
        | faces(region=0.5, x_min=flux("abs(y) < 0.23"), x_max="reflecting"),
        (8, 12),
        5,
    ),
    "obstacle": Solve(
        DISC | FED | {"region": "x^2 + y^2 > 0.3"} | faces(region="reflecting", **WRAPPED), 12, 6
    ),
    "obstacle_valued": Solve(
        DISC | {"region": "x^2 + y^2 > 0.3"} | faces(region=2, x_min="reflecting", **WRAPPED_Y),
        12,
        6,
    ),
    "line": Solve(LINE | CLOSED | FED | {"region": "abs(x - 0.5) > 0.11"}, 24, 8),
    "ball": Solve(BALL | CLOSED, 7, 4),
    "ball_valued": Solve(BALL | WALL_VALUE, 7, 4),
    "image": Solve(PLANE | CLOSED | FED | {"region": BLOB}, (16, 12), 6),
    "image_valued": Solve(PLANE | WALL_VALUE | {"region": BLOB}, (16, 12), 6),
    "image_other_grid": Solve(PLANE | CLOSED | FITTED | {"region": BLOB}, (20, 15), 4),
    "image_voxel_data": Solve(
        PLANE
        | CLOSED
        | CONSERVATIVE
        | FITTED
        | {"region": BLOB, "kappa": np.where(_i < 7, 0.2, 1), "initial": 1.0 * (_j < 5)},
        (32, 12),
        4,
    ),
    "porous": Solve(PLANE | CLOSED | LOCAL | FED | {"region": PORES}, (16, 12), 6),
    "porous_valued": Solve(PLANE | CLASSICAL | WALL_VALUE | {"region": PORES}, (32, 24), 4),
    "porous_graded": Solve(PLANE | CLOSED | LOCAL | GRADED | {"region": PORES}, (16, 12), 12),
    "porous_fractional": Solve(PLANE | CLOSED | {"region": PORES}, (16, 12), 5, TIGHT),
}

SINK = LINE | {"alpha": 1, "initial": 1}
REACTIONS = {
    "linear": Solve(LINE | FED | {"reaction": "-(1 + x)*u + t"}, 16, 12),
    "linear_timed": Solve(LINE | GRADED | {"reaction": "-t*u"}, 16, 12),
    "linear_compressed": Solve(LINE | FED | {"reaction": "-(1 + x)*u + t"}, 16, 64, COMPRESSED),
    "growth_compressed": Solve(LINE | CLOSED | {"reaction": "2*u"}, 12, 64, COMPRESSED),
    "callable_compressed": Solve(LINE | {"reaction": lambda u, x: -x * u}, 12, 64, COMPRESSED),
    "callable_not_compressed": Solve(LINE | {"reaction": lambda u: -(u**3)}, 8, 64, COMPRESSED),
    "halved": Solve(
        LINE | CLOSED | {"alpha": 1, "reaction": "(30 + x)*u", "times": [0.9, 1]},
        8,
        128,
        free=("windows", "iterations", "newton_iterations"),
    ),
    "logistic": Solve(LINE | LOGISTIC | BEST | faces(x_min=1), 16, 20),
    "cubic": Solve(PLANE | CUBIC | {"kappa": 0.01, "t_final": 4}, (8, 9), 16),
    "box": Solve(BOX | LOGISTIC, (4, 5, 4), 6),
    "callable": Solve(LINE | {"reaction": lambda u, x: np.sin(u) * x}, 12, 10),
    "opaque": Solve(LINE | {"reaction": np.vectorize(lambda u, x, t: -(float(u) ** 3))}, 8, 6),
    "fastest": Solve(PLANE | CUBIC | GRADED, (8, 7), 40, FASTEST),
    "windows": Solve(LINE | LOGISTIC | FED, 16, 40, "window=8"),
    "stepping": Solve(LINE | LOGISTIC, 12, 10, STEPPING),
    "lu": Solve(LINE | LOGISTIC, 12, 10, LU),
    "gmres": Solve(LINE | CUBIC, 12, 10, "ksp_type=gmres snes_rtol=1e-10"),
    "paper": Solve(LINE | CUBIC, 12, 10, PAPER),
    "jacobi": Solve(LINE | CUBIC, 8, 6, "pc_type=jacobi"),
    "closed": Solve(PLANE | CLOSED | LOGISTIC | FED, (7, 6), 10),
    "closed_conservative": Solve(LINE | CLOSED | JUMP | CONSERVATIVE | LOGISTIC, 16, 10),
    "kappa": Solve(LINE | TIMED | CUBIC, 16, 10),
    "contrast": Solve(LINE | LOCAL | STEEP | CONSERVATIVE | LOGISTIC, 16, 10),
    "region": Solve(DISC | CLOSED | LOGISTIC, 10, 8),
    "region_valued": Solve(DISC | WALL_VALUE | CUBIC | GRADED, 10, 8, "window=3"),
    "porous": Solve(PLANE | CLOSED | LOCAL | LOGISTIC | {"region": PORES}, (16, 12), 6),
    "stiff": Solve(LINE | {"reaction": "-300*u^3"}, 16, 12),
    "stiff_uneven": Solve(LINE | {"reaction": "-1e4*(x > 0.52)*u"}, 24, 10),
    "stiff_uneven_plane": Solve(PLANE | CLOSED | {"reaction": "-1e4*(x > 0.52)*(u + u^3)"}, 8, 6),
    "front": Solve(
        LINE
        | {"alpha": 0.9, "domain": [(0, 20)], "kappa": 0.05, "t_final": 30}
        | {"initial": "exp(-x^2)", **LOGISTIC},
        24,
        64,
    ),
    "root": Solve(SINK | {"reaction": "-10*sqrt(u)"}, 12, 12),
    "pole": Solve(SINK | {"reaction": "-8*u/(u + 0.01)"}, 12, 12),
    "dead_stop": Solve(SINK | {"alpha": 0.7, "reaction": "-6*u^2/(u^2 + 1e-4)"}, 12, 10),
    "root_region": Solve(DISC | CLOSED | {"reaction": "-6*sqrt(u)"}, 8, 6),
    "blow_up": Failure(SINK | CLOSED | {"reaction": "5*u^2"}, 6, 24),
}

HARD = LINE | MOVING | faces(x_max="t")
KSP_TYPES = "gmres fgmres lgmres bcgsl fbcgs ibcgs pipebcgs tfqmr cgs gcr bicg richardson"
SOLVERS = {
    **{name: Solve(HARD, 12, 9, f"ksp_type={name} ksp_rtol=1e-10") for name in KSP_TYPES.split()},
    **{
        f"{name}_file": Solve(HARD, 12, 9, f"options_file={name}.opts")
        for name in ("bcgs", "fastest", "gmres", "lu", "stepping")
    },
    "paper_file": Solve(HARD, 12, 9, PAPER),
    "paper_file_plane": Solve(PLANE | FED, (8, 7), 9, PAPER),
    "paper_file_classical": Solve(LINE | CLASSICAL | FED, 12, 9, PAPER),
    "mumps_file": Solve(HARD, 12, 9, "options_file=mumps.opts", needs="mumps"),
    "unpreconditioned_file": Solve(HARD, 8, 6, f"options_file=unpreconditioned.opts {TIGHT}"),
    "bcgsl_exact": Solve(HARD | LOCAL, 12, 9, "ksp_type=bcgsl"),
    "symmetric": Solve(HARD, 12, 9, "ksp_type=gmres ksp_pc_side=symmetric"),
    "right": Solve(HARD, 12, 9, "ksp_type=gmres ksp_pc_side=right"),
    "true_norm": Solve(HARD, 12, 9, "ksp_norm_type=unpreconditioned"),
    "product": Solve(HARD, 12, 9, "pc_bilateral_form=product"),
    "eigen": Solve(PLANE | MOVING, (8, 7), 9, "pc_bilateral_basis=eigen"),
    "eigen_kappa": Solve(PLANE | SMOOTH, (8, 7), 9, "pc_bilateral_basis=eigen"),
    "auto": Solve(BOX | MOVING, (5, 4, 6), 6, "pc_bilateral_basis=auto"),
    "bini": Solve(HARD, 12, 40, "pc_bilateral_time_solve=bini"),
    "fft": Solve(HARD, 12, 9, "toeplitz_products=fft"),
    "viewed": Solve(HARD | GRADED, 12, 9, "ksp_view_solution=:/dev/null"),
    "ksp_view": Solve(HARD, 12, 9, "ksp_view=:/dev/null"),
    "left_pc": Solve(HARD, 8, 6, f"pc_python_type=blochtorrey.LeftPC {TIGHT}"),
    "right_pc": Solve(HARD, 8, 6, f"pc_python_type=blochtorrey.RightPC {TIGHT}"),
    "jacobi": Solve(HARD, 8, 6, f"pc_type=jacobi ksp_type=gmres {TIGHT}"),
    "ilu": Solve(HARD, 12, 9, f"pc_type=ilu {TIGHT}"),
    **{
        name: Solve(HARD, 12, 9, f"pc_type={name} {TIGHT}", free_on_ranks=("iterations",))
        for name in ("bjacobi", "asm")
    },
    "gamg": Solve(HARD, 12, 9, f"pc_type=gamg ksp_type=gmres {TIGHT}", free=("iterations",)),
    "dense": Solve(HARD, 12, 9, "pc_type=lu mat_type=dense"),
    "petsc_lu": Solve(HARD | GRADED, 12, 9, "pc_type=lu pc_factor_mat_solver_type=petsc"),
    "scaled": Solve(HARD, 12, 9, "pc_type=lu ksp_diagonal_scale"),
    "lu_box": Solve(BOX | FED, 4, 5, LU),
    "stepping_graded": Solve(PLANE | BEST | FED, (6, 5), 12, "solver=stepping"),
    "stepping_bilateral": Solve(HARD, 12, 9, "solver=stepping pc_type=python"),
    "start_stepping": Solve(HARD, 12, 9, "start_solver=stepping"),
    "start_fast_l1": Solve(HARD, 12, 30, "start_solver=fast_l1"),
    "start_options": Solve(HARD, 12, 30, "start_ksp_type=gmres start_window=3"),
    "too_few_iterations": Failure(HARD, 12, 9, "ksp_max_it=1"),
}

TIMES = {"times": [0.013, 0.5, 0.9]}
LONG_RUNS = {
    "window": Solve(HARD, 12, 100, "window=16"),
    "window_1": Solve(HARD, 12, 24, "window=1"),
    "window_auto": Solve(HARD, 12, 24, "window=auto"),
    "window_graded": Solve(PLANE | BEST | FED, (6, 7), 50, "window=7"),
    "window_classical": Solve(HARD | CLASSICAL, 12, 30, "window=8"),
    "window_breaks": Solve(LINE | BEST | {"source": "t > 0.4"}, 10, 50, "window=9"),
    "window_paper": Solve(HARD, 12, 30, f"{PAPER} window=8"),
    "window_lu": Solve(HARD, 8, 30, "pc_type=lu window=8"),
    "window_exact": Solve(HARD | {"exact": "x*t"}, 8, 30, "window=8"),
    "times": Solve(HARD | TIMES, 12, 30, at=(0.5,)),
    "times_windows": Solve(HARD | BEST | TIMES, 12, 60, "window=8"),
    "compressed": Solve(LINE | FED, 16, 200, COMPRESSED, at=(0.123,)),
    "compressed_best": Solve(PLANE | BEST | MIXED | TIMES, (8, 7), 120, COMPRESSED),
    "compressed_classical": Solve(LINE | CLASSICAL | FED | {"exact": "x*t"}, 12, 100, COMPRESSED),
    "compressed_callable": Solve(LINE | {"source": lambda x, t: np.cos(x - t)}, 12, 90, COMPRESSED),
    "compressed_breaks": Solve(LINE | BEST | {"source": "x*(t > 0.4)"}, 12, 160, COMPRESSED),
    "compressed_kappa": Solve(
        LINE | SMOOTH | FED | faces(x_min="t"), 12, 80, f"{COMPRESSED} ksp_rtol=1e-10"
    ),
    "compressed_closed": Solve(LINE | JUMP | CONSERVATIVE | CLOSED | FED, 12, 80, COMPRESSED),
    "compressed_periodic": Solve(LINE | PERIODIC | FED, 12, 80, COMPRESSED),
    "compressed_many_products": Solve(
        LINE | {"source": lambda x, t: np.exp(-4 * (x - t) ** 2)}, 24, 120, COMPRESSED
    ),
    "compressed_lu": Solve(LINE | FED, 10, 80, f"{COMPRESSED} pc_type=lu"),
    "compressed_box": Solve(BOX | FED, (5, 4, 5), 200, COMPRESSED),
    "compressed_fastest": Solve(PLANE | FED | TIMES, 48, 1024, FASTEST),
    "compressed_zero": Solve(LINE | {"initial": 0}, 8, 80, COMPRESSED),
    "not_compressible": Solve(
        LINE | {"source": "exp(-900*(x - t)^2)"}, 64, 90, f"{COMPRESSED} {TIGHT}"
    ),
}

SYSTEMS = {
    "line": System(HARD, 10, 8, update={"source": "t*x", "boundary": {"x_max": 2}}),
    "plane": System(PLANE | FED, (5, 6), 5, "ksp_type=gmres ksp_pc_side=symmetric"),
    "box_eigen": System(BOX, (4, 3, 4), 4, "pc_bilateral_basis=eigen"),
    "bini": System(HARD, 8, 10, "pc_bilateral_time_solve=bini"),
    "best": System(HARD | BEST, 8, 10, update={"initial": "x"}),
    "mixed": System(PLANE | MIXED, (5, 4), 5),
    "closed": System(PLANE | CLOSED | FED, (5, 4), 5),
    "kappa": System(LINE | TIMED, 10, 8),
    "kappa_axes": System(PLANE | {"kappa": ("0.1 + x", "2 + y")}, (5, 4), 5),
    "conservative": System(LINE | JUMP | CONSERVATIVE | CLOSED | FED, 10, 8),
    "factors": System(LINE | LOCAL | STEEP | CONSERVATIVE, 10, 8),
    "eigenvectors": System(LINE | STEEP | CONSERVATIVE | CLOSED, 10, 8),
    "region": System(DISC | CLOSED | FED, 6, 4),
    "region_valued": System(DISC | WALL_VALUE | SMOOTH, 6, 4),
    "fast": System(PLANE | FED, (6, 7), 8, ordering="fast", update={"source": "sin(x*y*t)"}),
    "fast_large": System(PLANE | FED, (50, 46), 96, ordering="fast"),
    "fast_kappa": System(PLANE | SMOOTH, (6, 7), 8, ordering="fast"),
}


def pulses(bvalues=(0, 1000, 3000), directions=(1, 0.5, 0), **more):
    return lambda scheme: scheme(bvalues, directions, 0.01, 0.03, **more)


def turning(scheme):
    times = [0, 0.005, 0.01, 0.02, 0.02, 0.03, 0.04]
    gx, gy = [0, 1, 1, 0, 0, -1.5, 0], [1, 1, 0, 0, -1, 0, -0.5]
    return scheme.from_waveform(times, 0.08 * np.transpose([gx, gy]))


def unbalanced(scheme):
    return scheme.from_waveform([0, 0.01, 0.01, 0.02], [0.1, 0.1, -0.07, -0.07], direction=[1, 1])


def signal(keys, nx, nt, options="", scheme=None, **more):
    # Ranks share out the solves, and a grid that they split has another preconditioner.
    free = ("iterations", "windows", "solves", "ksp_type")
    return Signal(keys, nx, nt, options, free_on_ranks=free, scheme=scheme or pulses(), **more)


SLAB = CLASSICAL | CLOSED | {"domain": [(0, 1e-5)], "kappa": 2e-9, "initial": 1}
SQUARE = SLAB | {"domain": [(-5e-6, 5e-6)] * 2}
CELL = SQUARE | {"region": "x^2 + 1.1*y^2 < (4.8e-6)^2"}
ANOMALOUS = {"alpha": 0.8, "beta": 1.8, "kappa": 1e-8}
CORE = CONSERVATIVE | {"kappa": "where(hypot(x, y) < 2.6e-6, 1e-9, 3e-9)"}
BARRIER = CONSERVATIVE | {"kappa": "where(abs(x - 1e-6) < 1.2e-6, 2e-12, 2e-9)"}
RELAXING = {"t2": "where(x < 1.1e-6, 0.05, 0.08)"}
SINE = "pc_bilateral_basis=sine"
SIGNALS = {
    "slab": signal(SLAB, 16, 24),
    "slab_few_levels": signal(SLAB, 12, 6),
    "slab_odd_levels": signal(SLAB | {"initial": "1 + 1e5*x"}, 12, 33, maps=False),
    "slab_anomalous": signal(SLAB | ANOMALOUS | {"t2": 0.07}, 16, 24),
    "slab_windows": signal(SLAB | ANOMALOUS, 10, 24, "window=5", pulses(echo_time=0.06)),
    "slab_long": signal(SLAB | {"alpha": 0.6, "kappa": 5e-10}, 8, 120),
    "slab_series": signal(SLAB, 12, 16, "", pulses(np.linspace(0, 3000, 25)), maps=False),
    "slab_estimate": signal(SLAB, 16, 16, "estimate_error=true", maps=False),
    "slab_narrow_pulses": signal(SLAB, 12, 24, "", lambda s: s([1500], [1, 0, 0], 1e-7, 0.03)),
    "slab_fine": signal(SLAB | {"beta": 1.9}, 300, 8, "window=auto", pulses(2000)),
    "slab_lu": signal(SLAB | ANOMALOUS | RELAXING, 10, 12, "pc_type=lu"),
    "slab_lu_window": signal(SLAB, 8, 12, "pc_type=lu window=4"),
    "slab_stepping": signal(SLAB, 10, 12, STEPPING),
    "slab_fastest": signal(SLAB | ANOMALOUS, 12, 16, FASTEST),
    "slab_jacobi": signal(SLAB, 6, 6, f"pc_type=jacobi ksp_type=gmres {TIGHT}"),
    "slab_bicg": signal(
        SLAB | ANOMALOUS | {"boundary": {}}, 10, 12, f"ksp_type=bicg {SINE} {TIGHT}"
    ),
    "absorbing": signal(SLAB | ANOMALOUS | FITTED | faces(x_min=0, x_max=0), 16, 16),
    "absorbing_half": signal(SLAB | faces(x_min="reflecting", x_max=0), 12, 16),
    "absorbing_region": signal(CELL | {"kappa": 2e-10} | faces(region=0), 10, 12),
    "free": signal(SLAB | PERIODIC | ANOMALOUS, 4, 24),
    "free_t2": signal(SLAB | PERIODIC | RELAXING | FITTED, 12, 16),
    "free_unbalanced": signal(SQUARE | PERIODIC | RELAXING, 6, 12, "", unbalanced),
    "periodic_y": signal(
        SQUARE | ANOMALOUS | faces(x_min="reflecting", x_max="reflecting", **WRAPPED_Y), (8, 4), 12
    ),
    "periodic_kappa": signal(SQUARE | PERIODIC | CORE, 8, 12),
    "periodic_pointwise": signal(SLAB | PERIODIC | ANOMALOUS | {"kappa": "1e-8 + 1e-3*x"}, 10, 12),
    "periodic_jacobi": signal(SLAB | PERIODIC, 4, 6, f"pc_type=jacobi ksp_type=gmres {TIGHT}"),
    "periodic_lu": signal(SQUARE | PERIODIC | CORE, 6, 8, "pc_type=lu"),
    "obstacle": signal(
        SQUARE | {"region": "hypot(x, y) > 2.7e-6"} | faces(region="reflecting", **WRAPPED), 10, 12
    ),
    "square_turning": signal(SQUARE | ANOMALOUS, (8, 7), 18, "", turning),
    "square_unbalanced": signal(SQUARE, 8, 12, "", unbalanced),
    "cube": signal(SLAB | {"domain": [(0, 6e-6)] * 3}, (5, 4, 4), 8, "", pulses(1000, (1, 1, 2))),
    "cell": signal(CELL, 12, 16),
    "cell_sine": signal(CELL | ANOMALOUS | RELAXING, 10, 12, SINE),
    "cell_large": signal(CELL, 26, 6, "", pulses(2000)),
    "cell_fastest": signal(CELL | RELAXING, 10, 12, FASTEST),
    "cell_lu": signal(CELL, 8, 8, "pc_type=lu"),
    "tissue": signal(SQUARE | CORE | RELAXING | FITTED | {"alpha": 0.85, "beta": 1.9}, 10, 12),
    "tissue_sine": signal(SQUARE | CORE, 10, 12, SINE),
    "pointwise": signal(SLAB | {"kappa": "1e-9 + 2e-4*x"}, 12, 12),
    "pointwise_axes": signal(SQUARE | {"kappa": ("2e-9 + 2e-4*x", "1e-9")}, 8, 8),
    "contrast": signal(SQUARE | BARRIER, 10, 12),
    "contrast_factors": signal(SQUARE | BARRIER, 10, 12, SINE),
    "contrast_eigenvectors": signal(SQUARE | BARRIER | {"beta": 1.9, "alpha": 0.9}, 10, 12, SINE),
    "porous": signal(SQUARE | {"region": PORES}, (32, 24), 6, "", pulses(2000)),
    "camino": signal(
        SQUARE, 6, 12, "", lambda s: s.from_camino(INPUTS / "rows.scheme"), maps=False
    ),
    "fsl": signal(
        SQUARE,
        6,
        12,
        scheme=lambda s: s.from_fsl(INPUTS / "dwi.bval", INPUTS / "dwi.bvec", 0.01, 0.03),
        maps=False,
    ),
    "waveform_file": signal(
        SLAB, 10, 24, "", lambda s: s.from_waveform(INPUTS / "wave.csv", bvalues=[200, 800])
    ),
}

_GROUPS = {
    "grid": GRIDS,
    "data": DATA_KINDS,
    "faces": FACES,
    "kappa": KAPPAS,
    "region": REGIONS,
    "reaction": REACTIONS,
    "solver": SOLVERS,
    "long": LONG_RUNS,
    "system": SYSTEMS,
    "signal": SIGNALS,
}
CASES = {f"{group}-{name}": case for group, it in _GROUPS.items() for name, case in it.items()}

# data/files has a checkpoint of each, from part of the way through.
CHECKPOINTS = {
    "plane": Solve(PLANE | BEST | MIXED | FED | {"exact": "x*t"}, (6, 5), 48, "window=4"),
    "data": Solve(
        PLANE
        | CONSERVATIVE
        | {"kappa": 1 + _i / 8, "source": lambda x, y, t: x * t, "breaks": [0.4]}
        | faces(x_min=lambda y, t: y * t),
        (6, 5),
        40,
        f"window=4 {TIGHT}",
    ),
    "reaction": Solve(DISC | CLOSED | LOGISTIC | TIMES, 8, 40, "window=4"),
}
