"""Acquisitions, from arguments and from files as tools write them."""

import numpy as np
import pytest

from blochtorrey import InputError, Scheme
from blochtorrey.mri.acquisition.scheme import measurements_of, scheme_warnings
from running import ROOT

GAMMA = 267.513e6


@pytest.fixture
def file(tmp_path):
    def written(text, name="file"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


def table(scheme):
    """Rows of b, the direction and the echo."""
    rows = measurements_of(scheme)
    return np.column_stack([rows.b, rows.directions, [each.waveform.echo for each in rows]])


def test_arguments_broadcast_and_equal_timings_share_a_waveform():
    scheme = Scheme([[1000], [3000]], [[3, 4], [0, -1]], 0.01, [[0.04], [0.02]])
    assert table(scheme) == pytest.approx(
        np.array(
            [
                [1000, 0.6, 0.8, 0, 0.05],
                [1000, 0, -1, 0, 0.05],
                [3000, 0.6, 0.8, 0, 0.03],
                [3000, 0, -1, 0, 0.03],
            ]
        )
    )
    assert len({m.waveform for m in measurements_of(scheme)}) == 2
    strength = np.linalg.norm(measurements_of(scheme)[0].amplitude)
    assert (strength * 0.01) ** 2 * (0.04 - 0.01 / 3) == pytest.approx(1000e6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1000, 1, 0, 0.04), "use a short one"),
        ((1000, 1, 0.04, 0.01), "overlap"),
        ((1000, 1, 0.01, 0.04, 0.045), "echo time 0.045 comes before"),
        (([0, -1], 1, 0.01, 0.04), "measurement 2: b must be"),
        ((np.nan, 1, 0.01, 0.04), "b must be"),
        ((1000, [[1], [0]], 0.01, 0.04), "needs a direction"),
        ((1e-5, [0, 0], 0.01, 0.04), "direction must not be 0"),
        ((1000, [1, np.nan], 0.01, 0.04), "finite"),
        ((1000, [1, 0, 0, 0], 0.01, 0.04), "3 components"),
        (([1, 2], np.eye(3), 0.01, 0.04), "broadcast"),
        (([], 1, 0.01, 0.04), "bvalues must be"),
        ((0, 1, 0, 0), "no duration"),
    ],
)
def test_refused_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Scheme(*arguments)


@pytest.mark.parametrize("head", ["", "#x y\nVERSION: STEJSKALTANNER \n", "%-x-y\n", "x y z G\n"])
def test_camino(file, head):
    rows = [
        "0 0 0 0 0 0 0.07 ",
        "0 0 0 0 0 0 0",
        "0.6\t0 -0.8  0.05 0.04 0.01 0",
        "0 1 0 0.05 0.04 0.01 0.0499 # rounded",
        "0 0 0 0.001 0.04 0.01 0.06",
    ]
    scheme = Scheme.from_camino(file(head + "\n".join(rows) + "\n\n"))
    b = (GAMMA * 0.05 * 0.01) ** 2 * (0.04 - 0.01 / 3) / 1e6
    expected = [
        [0, 0, 0, 0, 0.07],
        [0, 0, 0, 0, 0.05],
        [b, 0.6, 0, -0.8, 0.05],
        [b, 0, 1, 0, 0.05],
        [0, 0, 0, 0, 0.06],
    ]
    assert table(scheme) == pytest.approx(np.array(expected))
    assert measurements_of(scheme)[2].waveform is measurements_of(scheme)[3].waveform
    assert not scheme_warnings(scheme)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("VERSION: BVECTOR\n1 0 0 1e9", "holds no times"),
        ("VERSION: TRSE\n1 0 0 1e9", "line 1: the one VERSION must be"),
        ("VERSION: GRADIENT_WAVEFORM\n2 0.01 1 0 0", "line 2: a row is K, dt"),
        ("#\n1 0 0 0.05 0.04 0 0.05", "line 2: .*short one"),
        ("1 0 0 0.05 0.04 0.01 0.04", "line 1: the echo time"),
        ("1 0 0 0.05 4ee-2 0.01 0.05", "'4ee-2' is not a number"),
        ("1 0 0 0.05 0.04 0.01 0.05\n1 0 0.05 0.04 0.01 0.05", "line 2: 6 numbers"),
        ("1 0 0 1000", "4 numbers"),
        ("# nothing", "no rows"),
    ],
)
def test_refused_camino(file, text, cause):
    with pytest.raises(InputError, match=cause):
        Scheme.from_camino(file(text))


@pytest.mark.parametrize(
    ("bval", "bvec"),
    [
        ("0 1000 2000\n", "0 0.6 0\n0 0.8 0\n0 0 1\n"),
        ("5\n1e3\n2e3\n", "nan nan nan\n0.6  0.8  0 \n0  0  1 \n"),
        ("0,1000,2000", "0 0,6 0\n0 0,8 0\n0 0 1"),
    ],
)
def test_fsl(file, bval, bvec):
    scheme = Scheme.from_fsl(file(bval, "bval"), file(bvec), 0.01, 0.04, 0.08)
    expected = [[0, 0, 0, 0, 0.08], [1000, 0.6, 0.8, 0, 0.08], [2000, 0, 0, 1, 0.08]]
    assert table(scheme) == pytest.approx(np.array(expected))


def test_odd_fsl_files(file):
    bval = file("15 1000", "bval")
    scheme = Scheme.from_fsl(bval, file("1 0 0\n0 0.5 0"), 0.01, 0.04)
    assert table(scheme)[:, :3] == pytest.approx(np.array([[15, 1, 0], [1000, 0, 1]]))
    assert "not unit vectors" in scheme_warnings(scheme)[0]
    with pytest.raises(InputError, match="has 2 values.* not 3 of 4"):
        Scheme.from_fsl(bval, file("1 0 0 1\n" * 3), 0.01, 0.04)


@pytest.mark.parametrize(
    ("head", "row", "direction"),
    [
        ("", "{t} {g}", [1, 0, 0]),
        ("t (s),g (T/m)", "{t},{g}", [1, 0, 0]),
        ("t,gx,gy,gz", "{t},0,{g},0", [0, 1, 0]),
        ("gz;time", "{g};{t}", [0, 0, 1]),
        ("t,gwf_y", "{t},{g}", [0, 1, 0]),
        ("t,g_eff_z,g_eff_y", "{t},0,{g}", [0, 1, 0]),
        ("# 40 ms, up to 80 mT/m\n% t gy", "{t} {g}", [0, 1, 0]),
        ("time,Gradient Z (effective)\ns,T/m", "{t},{g}", [0, 0, 1]),
        (",t,g", "{i},{t},{g}", [1, 0, 0]),
    ],
)
def test_waveform_files(file, head, row, direction):
    times, heights = [0.01, 0.02, 0.02, 0.05, 0.05, 0.06], [0.05, 0.05, 0, 0, -0.05, -0.05]
    rows = [row.format(i=i, t=t, g=heights[i]) for i, t in enumerate(times)]
    scheme = Scheme.from_waveform(file("\n".join([head, *rows])))
    b = (GAMMA * 0.05 * 0.01) ** 2 * (0.04 - 0.01 / 3) / 1e6
    assert table(scheme) == pytest.approx(np.array([[b, *direction, 0.06]]))
    assert not scheme_warnings(scheme)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t (ms),g\n0,1\n1,-1", "must be in s"),
        ("t,g [mT/m]\n0,1\n1,-1", "must be in T/m"),
        ("t,g\ns,G/cm\n0,1\n1,-1", "'g G/cm' must be in T/m"),
        ("t,g\nms,T/m\n0,1\n1,-1", "must be in s"),
        ("t,g (Gauss/cm)\n0,1\n1,-1", "must be in T/m"),
        ("t,g (rad/s/m)\n0,1\n1,-1", "must be in T/m"),
        ("t,gy,other\n0,1,0\n1,-1,0", "must name an axis of its own"),
        ("# t[s] gy[mT/m]\n0 1\n1 -1", "line 1: mT/m is stated"),
        ("t,,\n0,,1\n1,,-1", "a column is empty"),
        ("t,g\n0,1\n0.2,-1\n0.1,0", "0.1 follows 0.2"),
        ("t,g\n-1,1\n1,-1", "from the excitation"),
        ("t,g\n0,1\n1,nan\n2,0", "line 3"),
        ("t,gx,gy\n0,1,\n1,-1,\n2,0,1", "missing"),
        ("0\n1\n2", "needs the column t"),
    ],
)
def test_refused_waveforms(file, text, cause):
    with pytest.raises(InputError, match=cause):
        Scheme.from_waveform(file(text))


def test_scaled_and_unrefocused_waveforms():
    scheme = Scheme.from_waveform([0, 0.04], [1, -1], bvalues=[0, 500], direction=[0, -2])
    assert table(scheme) == pytest.approx(np.array([[0, 0, 0, 0, 0.04], [500, 0, -1, 0, 0.04]]))
    assert "doesn't refocus" in scheme_warnings(Scheme.from_waveform([0, 0.04], [0.1, 0]))[0]
    with pytest.raises(InputError, match="one component"):
        Scheme.from_waveform([0, 0.04], [[1, 1], [-1, -1]], direction=[1])


def test_the_sample_files():
    examples = ROOT / "examples"
    schemes = [
        Scheme.from_camino(examples / "acquisition.scheme"),
        Scheme.from_fsl(examples / "dwi.bval", examples / "dwi.bvec", 0.01, 0.04),
        Scheme.from_waveform(examples / "ogse.csv"),
    ]
    assert [len(scheme) for scheme in schemes] == [14, 9, 1]
    assert not any(map(scheme_warnings, schemes))
    # Each lobe of one period of a sine has b = 3/2 (γg/ω)² δ.
    b = 3 * (GAMMA * 0.3 / (100 * np.pi)) ** 2 * 0.02 / 1e6
    assert table(schemes[2])[0, 0] == pytest.approx(b, rel=0.01)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_caminos_b_vectors(file, unit):
    path = file(f"VERSION: BVECTOR\n0 0 0 {700 * unit}\n0 0.6 0.8 {1000 * unit}")
    scheme = Scheme.from_camino(path, small_delta=0.01, big_delta=0.04)
    assert table(scheme) == pytest.approx(np.array([[0, 0, 0, 0, 0.05], [1000, 0, 0.6, 0.8, 0.05]]))


def test_a_zero_direction_is_unweighted_in_camino(file):
    scheme = Scheme.from_camino(file("0 0 0 0.05 0.04 0.01 0.05\n1 0 0 0.05 0.04 0.01 0.05"))
    assert (table(scheme)[:, 0] > 0).tolist() == [False, True]


def test_caminos_waveforms_are_blocks(file):
    pulses = np.array([1, 1, 0, 0, 0, 0, 0, 0, -1, -1])[:, None]
    turning = [[0.05, 0, 0], [-0.05, 0, 0], [0, 0.05, 0], [0, -0.05, 0]]
    blocks = [0 * pulses * [1, 0, 0], pulses * [0, 0.03, 0.04], pulses * [0.1, 0, 0], turning]
    rows = [f"{len(g)} 0.005 {' '.join(map(str, np.ravel(g)))}" for g in blocks]
    scheme = Scheme.from_camino(file("\n".join(["VERSION: GRADIENT_WAVEFORM", *rows])))
    b = (GAMMA * 0.05 * 0.01) ** 2 * (0.04 - 0.01 / 3) / 1e6
    expected = [[0, 0, 0, 0, 0.05], [b, 0, 0.6, 0.8, 0.05], [4 * b, 1, 0, 0, 0.05]]
    assert table(scheme)[:3] == pytest.approx(np.array(expected))
    assert table(scheme)[3, 0] == pytest.approx(2 * (GAMMA * 0.05) ** 2 * 0.005**3 * 2 / 3 / 1e6)
    assert measurements_of(scheme)[1].waveform is measurements_of(scheme)[2].waveform
