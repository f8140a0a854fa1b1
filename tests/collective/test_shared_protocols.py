"""Ranks share a basis and a protocol's rows, and they stop together."""

import signal as signals
from dataclasses import replace

import numpy as np
import pytest

from blochtorrey import NotConvergedError, Scheme, signal
from blochtorrey.runtime import stop_signals
from blochtorrey.runtime.petsc import MPI
from blochtorrey.studies.protocol_baselines import bessel_signals
from petsc_tools import WORLD
from protocol_cases import (
    FRACTIONAL,
    KAPPA,
    POINTS,
    REDUCED,
    SQUARE,
    camino_rows,
    directions,
    error_of,
    let_a_day_pass,
    membranes,
    once_the_grid_is_chosen,
    scheme_of,
    shells,
)
from signal_cases import DISC, SLAB, complex_signal

pytestmark = [pytest.mark.two_or_three_ranks, pytest.mark.filterwarnings("ignore:the grid can't")]
MEDIA = {
    "fractional disc": replace(DISC, **FRACTIONAL, t2="0.06 + 4e3*x"),
    "periodic cell": replace(SQUARE, **membranes() | {"boundary": "periodic"}, extruded=True),
    "fractional cell": replace(SQUARE, **FRACTIONAL | membranes(KAPPA), extruded=True),
    "slab": replace(SLAB, extruded=True),
}


@pytest.mark.parametrize("medium", MEDIA)
def test_a_shared_basis_gives_the_signal_of_the_points_on_one_rank(medium):
    scheme = Scheme([1000, 3000], directions(2), 0.008, 0.02)
    result = signal(MEDIA[medium], scheme, 6, 8, REDUCED)
    alone = signal(MEDIA[medium], scheme, 6, 8, POINTS, MPI.COMM_SELF)
    assert result.report["space_functions"] and result.report["ranks"] == WORLD.size
    assert error_of(result, complex_signal(alone)) < 1e-5


def test_ranks_choose_the_grid_together_and_share_the_other_rows():
    rows = camino_rows(np.repeat([1000, 10000], 80), directions(160), 0.008, 0.02)
    result = signal(DISC, scheme_of(rows))
    errors = np.abs(result.signal[::17] / bessel_signals(2, rows[::17]) - 1)
    assert errors.max() < result.report["error_estimate"] < 1e-3
    assert all(np.array_equal(each, result.signal) for each in WORLD.allgather(result.signal))


@pytest.mark.parametrize(
    ("options", "reason"),
    [(REDUCED, "TIME_LIMIT"), (REDUCED, "INTERRUPTED"), (POINTS, "INTERRUPTED")],
    ids=["reduced-late", "reduced-signalled", "points-signalled"],
)
def test_a_stop_on_one_rank_leaves_all_with_the_same_rows(options, reason, monkeypatch):
    scheme = shells([1000, 2000], 80 if options is REDUCED else 20)
    whole = signal(SQUARE, scheme, 6, 8, options, MPI.COMM_SELF)

    def stop():
        if WORLD.rank == WORLD.size - 1 and reason == "TIME_LIMIT":
            let_a_day_pass(monkeypatch)
        elif WORLD.rank == WORLD.size - 1:
            signals.raise_signal(signals.SIGUSR1)

    once_the_grid_is_chosen(monkeypatch, stop)
    with stop_signals.noted(), pytest.raises(NotConvergedError, match="is partial") as stopped:
        signal(SQUARE, scheme, 6, 8, options | {"time_limit": 3600})
    result = stopped.value.solution
    done = ~np.isnan(result.signal)
    assert stopped.value.reason == reason and result.report["partial"]
    assert WORLD.allgather(done.tolist()) == [done.tolist()] * WORLD.size
    assert 0 < done.sum() < len(scheme)
    assert result.signal[done] == pytest.approx(whole.signal[done], rel=1e-5)
