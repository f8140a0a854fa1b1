"""What a fit reports about its optimum, and how it ends when it can't reach one."""

import numpy as np
import pytest

from blochtorrey import InputError, NotConvergedError, fit
from blochtorrey.fitting.solution_model import SolutionModel
from blochtorrey.runtime.clock import Clock
from fit_cases import assert_recovered, noisy, wave, wave_samples

GRID = {"nx": 64, "nt": 64}


def test_a_product_of_two_parameters():
    with pytest.warns(UserWarning, match="can't tell a and b apart"):
        result = fit(wave(kappa="a*b", parameters={"a": 2, "b": 0.3}), wave_samples(), "a,b")
    assert result.parameters["a"] * result.parameters["b"] == pytest.approx(0.2, rel=0.01)
    assert result.correlations[0, 1] == pytest.approx(-1)
    for entry in result.report["parameters"].values():
        assert entry["standard_error"] is entry["interval"] is None


def test_a_parameter_without_effect():
    with pytest.warns(UserWarning, match="don't depend on c"):
        result = fit(wave(parameters={"c": 3}), wave_samples(), "kappa,c", **GRID)
    assert_recovered(result, {"kappa": 0.2}, 0.01)
    assert np.isnan(result.standard_errors["c"])


@pytest.mark.parametrize(
    ("keys", "name", "side", "bound"),
    [
        ({"beta": 1.6, "kappa": 0.19}, "beta", "upper", 2),  # the data ask for 2.04
        ({"beta": "b", "kappa": 0.19, "parameters": {"b": 1.6}}, "b", "upper", 2),
        ({"alpha": 0.6, "kappa": 0.22}, "alpha", "upper", 1),
        ({"kappa": "D", "parameters": {"D": {"value": 1, "low": 0.3}}}, "D", "lower", 0.3),
    ],
)
def test_an_optimum_on_a_bound(keys, name, side, bound):
    with pytest.warns(UserWarning, match=f"{name} is on its {side} bound"):
        entry = fit(wave(**keys), wave_samples(), [name], **GRID).report["parameters"][name]
    assert entry["value"] == bound
    assert bound in entry["interval"]
    assert entry["on_bound"]


def test_a_guess_on_a_bound_leaves_it():
    result = fit(wave(kappa=0.2), wave_samples(rate=0.2 * np.pi**1.5), "beta")
    assert_recovered(result, {"beta": 1.5}, 0.01)


def test_a_trial_that_fails_shortens_the_step(monkeypatch):
    tried, true_values = [], SolutionModel.values

    def values(self, problem, comm):
        tried.append(problem.kappa)
        if len(tried) == 3:  # after the guess and its difference
            raise NotConvergedError("it diverged")
        return true_values(self, problem, comm)

    monkeypatch.setattr(SolutionModel, "values", values)
    assert_recovered(fit(wave(), wave_samples(), "kappa", **GRID), {"kappa": 0.2}, 0.01)
    assert tried[2] < tried[3] < tried[0]


def test_trials_whose_problem_is_refused():
    problem = wave(kappa="a - 1", parameters={"a": 3})
    assert_recovered(fit(problem, wave_samples(), "a", **GRID), {"a": 1.2}, 0.01)


def test_a_free_domain_never_shrinks_past_the_data():
    problem = wave(kappa=0.2, domain=[(0, "L")], initial="cos(pi*x/L)", parameters={"L": 1.4})
    x = np.linspace(0, 1.1, 12)
    data = {"t": 0.3, "x": x, "u": np.exp(-0.06 * np.pi**2) * np.cos(np.pi * x)}
    with pytest.raises(NotConvergedError, match=r"x = 1\.1 lies outside the domain") as error:
        fit(problem, data, "L", nx=16, nt=16)
    assert error.value.solution.parameters["L"] == pytest.approx(1.1, rel=1e-3)


@pytest.mark.parametrize("sigma", [None, 0.05, 1e-3])
def test_standard_error_of_a_mean(sigma, recwarn):
    u = noisy(np.full(16, 2.0), 0.01)
    data = {"t": 0.5, "x": np.linspace(0, 1, 16), "u": u} | ({"sigma": sigma} if sigma else {})
    result = fit(wave(initial=1), data, "initial")
    expected = max(sigma or 0, u.std(ddof=1)) / 4
    assert result.parameters["initial"] == pytest.approx(u.mean(), abs=0.05 * expected)
    assert result.standard_errors["initial"] == pytest.approx(expected, rel=0.01)
    assert ["sigma is too small" in str(w.message) for w in recwarn] == [True] * (sigma == 1e-3)
    assert result.fitted == pytest.approx(result.problem.initial)
    assert result.residuals == pytest.approx(u - result.fitted)


def test_sigma_weights_the_rows():
    data = {"t": 0.5, "x": [0.2, 0.4, 0.6], "u": [1.0, 1.1, 3.0], "sigma": [0.1, 0.2, 5.0]}
    mean = np.average(data["u"], weights=np.power(data["sigma"], -2))
    assert fit(wave(initial=2), data, "initial").problem.initial == pytest.approx(mean, abs=0.003)


def test_given_sizes_are_held_and_their_error_is_told():
    with pytest.warns(UserWarning, match="grid's error may have moved the fit.*larger nx"):
        report = fit(wave(), wave_samples(noise=1e-3), "kappa", nx=8, nt=64).report
    assert (report["nx"], report["nt"]) == ([8], 64)
    entry = report["parameters"]["kappa"]
    assert 0.5 < abs(entry["value"] - 0.2) / entry["standard_error"] / report["grid_shift"] < 2


def test_the_grid_follows_the_noise():
    rough, fine = (fit(wave(), wave_samples(noise=each), "kappa") for each in (3e-2, 5e-4))
    assert rough.report["nx"] < fine.report["nx"]
    assert_recovered(fine, {"kappa": 0.2}, 1e-3)


@pytest.mark.large
@pytest.mark.parametrize("kind", ["brgn", "bqnls", "blmvm", "bntl"])
def test_other_optimisers(kind):
    result = fit(wave(), wave_samples(), "kappa", options={"tao_type": kind}, **GRID)
    assert result.report["tao_type"] == kind
    assert_recovered(result, {"kappa": 0.2}, 0.01)


def test_too_few_iterations():
    with pytest.raises(NotConvergedError, match="after 1 iteration, short of") as error:
        fit(wave(kappa=2), wave_samples(), "kappa", options={"tao_max_it": 1})
    assert error.value.reason == "DIVERGED_MAXITS"
    assert 0.2 < error.value.solution.parameters["kappa"] < 2


@pytest.mark.filterwarnings("ignore:the grid's error")
@pytest.mark.parametrize("when", ["in the first stage", "between stages"])
def test_time_limit(when, monkeypatch):
    passed, name = [], "values" if when == "in the first stage" else "finer"
    true_method, true_check = getattr(SolutionModel, name), Clock.check

    def method(*arguments):
        found = true_method(*arguments)
        passed.append(True)
        return found

    def check(clock, *arguments):
        if len(passed) >= (3 if name == "values" else 1):
            raise NotConvergedError("passed the time limit", "TIME_LIMIT")
        return true_check(clock, *arguments)

    monkeypatch.setattr(SolutionModel, name, method)
    monkeypatch.setattr(Clock, "check", check)
    with pytest.raises(NotConvergedError, match="time limit") as error:
        fit(wave(), wave_samples(noise=1e-4), "kappa")
    assert error.value.reason == "TIME_LIMIT"
    assert 0.19 < error.value.solution.parameters["kappa"] < 0.5


@pytest.mark.parametrize(
    ("keys", "free", "options", "message"),
    [
        ({}, "kapa", {}, "did you mean 'kappa'"),
        ({}, "kappa,kappa", {}, "twice"),
        ({}, [], {}, "free must name"),
        ({"kappa": "1 + x"}, "kappa", {}, "only if it is one number"),
        ({"alpha": "a", "parameters": {"a": 1}}, "alpha", {}, "free the parameters in that"),
        ({}, "kappa", {"tao_type": "nonsense"}, "TAO refused.*nonsense"),
        ({}, "kappa", {"checkpoint": "a.ckpt"}, "fit has no"),
    ],
)
def test_refusals(keys, free, options, message):
    with pytest.raises(InputError, match=message):
        fit(wave(**keys), wave_samples(), free, options=options)


def test_a_guess_of_zero_in_small_units():
    samples = wave_samples()
    samples["u"] = 1e-12 * (samples["u"] + 0.5 * samples["t"])
    result = fit(wave(initial="1e-12*cos(pi*x)", source=0), samples, "kappa,source", **GRID)
    assert_recovered(result, {"kappa": 0.2, "source": 5e-13}, 0.01)


def test_a_position_far_from_the_origin():
    t, x = np.repeat([0.1, 0.3], 6), np.tile(np.linspace(0, 2, 6), 2)
    u = noisy(np.exp(-0.2 * np.pi**2 * t) * np.cos(np.pi * (x - 0.4)), 3e-3)
    keys = {"domain": [(1000, 1002)], "boundary": "periodic", "parameters": {"c": 1000.2}}
    problem = wave(initial="cos(pi*(x - c))", **keys)
    result = fit(problem, {"t": t, "x": 1000 + x, "u": u}, "kappa,c")
    assert_recovered(result, {"c": 1000.4}, 1e-6)


def test_a_background_changes_neither_the_grid_nor_the_fit():
    samples = wave_samples(noise=5e-4)
    plain = fit(wave(), samples, "kappa")
    raised = fit(wave(initial="300 + cos(pi*x)"), samples | {"u": 300 + samples["u"]}, "kappa")
    assert raised.report["nx"] == plain.report["nx"]
    assert raised.standard_errors == pytest.approx(plain.standard_errors, rel=0.01)
    assert_recovered(raised, {"kappa": 0.2}, 0.01)


def test_without_noise_the_standard_error_covers_the_grid():
    result = fit(wave(tolerance=1e-3), wave_samples(noise=0), "kappa")
    assert_recovered(result, {"kappa": 0.2}, 0.01)
    assert result.report["grid_shift"] <= 1
