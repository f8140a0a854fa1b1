"""The tables of measurements that a fit reads."""

import numpy as np
import pytest

from blochtorrey import InputError, fit
from blochtorrey.fitting.data import samples_of, signals_of
from fit_cases import wave

DISC = {"domain": [(-1, 1)] * 2, "region": "hypot(x, y) < 1"}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "t,x,u\n0.1,0.25,3\n0.5,0.75,4\n",
        "U,X,T\n3,0.25,0.1\n4,0.75,0.5\n",
        "Time (s),x [m],u / mM\n0.1,0.25,3\n0.5,0.75,4\n",
        "t_s,x_m,u\n0.1,0.25,3\n0.5,0.75,4\n",
        "t,x,u\ns,m,mM\n0.1,0.25,3\n0.5,0.75,4\n",
        "\ufeffRun 7\r\n\r\nt;x;u\r\n0,1;0,25;3\r\n0,5;0,75;4\r\n",
        ",t,note,x,u,u_err\n0,0.1,left,0.25,3,1\n1,0.5,,0.75,4,1\n",
        "# t x u\n0.1 0.25 3\n0.5 0.75 4\n",
        "0.1\t0.25\t3\n0.5\t0.75\t4\n",
    ],
)
def test_spellings_of_a_table(saved, text):
    data = samples_of(saved(text), wave())
    assert (data.quantity, data.sigmas) == ("u", None)
    assert np.c_[data.times, data.places, data.values].tolist() == [[0.1, 0.25, 3], [0.5, 0.75, 4]]


@pytest.mark.parametrize("name", ["sigma", "SD", "σ (mM)"])
def test_sigma(saved, name):
    data = samples_of(saved(f"{name},t,integral\n0.01,0.1,3\n0.02,0.5,4\n"), wave())
    assert (data.quantity, *data.values, *data.sigmas) == ("integral", 3, 4, 0.01, 0.02)


def test_columns_of_probes(saved):
    text = "t,u(0.1 0.2),u(-0.3 4e-05),integral,flux_region\n0,1,2,9,\n0.5,3,4,9,1\n"
    data = samples_of(saved(text), wave(**DISC))
    expected = [[0, 0.1, 0.2, 1], [0.5, 0.1, 0.2, 3], [0, -0.3, 4e-5, 2], [0.5, -0.3, 4e-5, 4]]
    assert np.c_[data.times, data.places, data.values].tolist() == expected


def test_arrays():
    rows = [(0.5, 0.25, 3), (0.5, 0.75, 4)]
    named = np.array(rows, [(name, float) for name in "txu"])
    for given in (rows, named, {"u": [3, 4], "x": [0.25, 0.75], "t": 0.5}):
        data = samples_of(given, wave())
        assert np.array_equal(np.c_[data.times, data.places, data.values], rows)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,x,u\n0.1,0.5,3\n2,0.5,4\n", {}, "line 3: t = 2 lies outside the run"),
        ("t,x,u\n0.1,-0.5,3\n1,0.5,4\n", {}, r"line 2: x = -0\.5 lies outside the domain"),
        ("t,x,y,u\n0.1,0,0,3\n1,0.9,0.9,4\n", DISC, "line 3: .* outside the region"),
        ("t,u(0.5),u(1.5)\n0.1,1,2\n0.2,1,2\n", {}, r"line 2: x = 1\.5 lies outside"),
        ("t,u(0.5)\n0.1,1\n0.2,1\n", DISC, "one coordinate for each axis"),
        ("t,x,u,sigma\n0.1,0.5,3,1\n1,0.5,4,0\n", {}, "line 3: sigma must be positive"),
        ("t,x,u\n0.1,0.5,3\n1,0.5,nan\n", {}, "line 3: 'nan' is not a finite"),
        ("t,x,u\n,0.2,3\n1,0.5,4\n1,0.7,4\n", {}, "line 2: a value is missing"),
        ("t,u\n0.1,3\n1,4\n", {}, "needs the columns t, x and u.*it has t, u"),
        ("t,x,y,u\n0.1,0,0,3\n1,0,0,4\n", {}, "needs the columns t, x and u"),
        ("t,x,u,U\n0.1,0,0,3\n1,0,0,4\n", {}, "2 columns for u"),
        ("t,x,u\n0,0.2,3\n0,0.5,4\n", {}, "a time after 0"),
        ("t,x,u\n0.5,0.2,3\n", {}, "too few for 2"),
    ],
)
def test_refused_samples(saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        fit(wave(**keys), saved(text), "alpha,kappa")


@pytest.mark.parametrize(
    "text",
    [
        "9\n7.5\n4\n",
        "9 7.5 4\n",
        "S (a.u.)\n9\n7.5\n4\n",
        "b,signal,adc\n0,9,\n1000,7.5,1e-9\n2000,4,1e-9\n",
        "value,sigma\n9,1\n7.5,1\n4,1\n",
    ],
)
def test_spellings_of_signals(saved, text):
    assert signals_of(saved(text), 3).values.tolist() == [9, 7.5, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9\n7.5\n", "has 2 signals, but the scheme 3 measurements"),
        ("b,S\n0,9.0\n1000,7.5\n2000,4.0\n", "name the one to fit signal"),
        ("0\n0\n0\n", "all 0"),
    ],
)
def test_refused_signals(saved, text, message):
    with pytest.raises(InputError, match=message):
        signals_of(saved(text), 3)
