"""Commands, options, reports and signatures keep all that a release recorded, and may gain more."""

import math
import pickle

import contract_records
import numpy as np
import pytest
from contract_cases import CASES
from contract_commands import RUNS, signatures, with_inputs
from contract_runs import ranks, seen_in
from scipy.special import erfcx

import blochtorrey
from blochtorrey import Problem, Scheme


@pytest.mark.parametrize("name", RUNS)
def test_command(name, cli):
    if ranks() > 1:
        pytest.skip("it starts a process of its own")
    observe, which = RUNS[name]
    tolerance = 1e-7 if which == "overrides" else 1e-8
    # An example's data are saved under the names of private functions.
    free = ("initial", "source", "exact") if which.startswith("example") else ()
    contract_records.check(name, observe(with_inputs(cli), which), tolerance, free)


def test_signatures_keep_their_parameters():
    now = signatures()
    for name, old in contract_records.read("signatures")[0].items():
        new = {parameter: rest for parameter, *rest in now[name]}
        for place, (parameter, kind, default) in enumerate(old):
            assert parameter in new, f"{name} has lost {parameter}"
            new_kind, new_default = new.pop(parameter)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in (None, new_default), (name, parameter)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][place][0] == parameter, f"{name} has moved {parameter}"
        for parameter, (kind, default) in new.items():
            assert default or kind.startswith("VAR_"), f"{name} now needs {parameter}"


def test_a_pickled_solution_is_whole():
    if ranks() > 1:
        pytest.skip("only a solution on one rank can be pickled")
    revived = pickle.loads(pickle.dumps(CASES["data-callables"].solve()))
    contract_records.check("data-callables", seen_in(revived))


def test_bad_input_is_a_value_error():
    assert issubclass(blochtorrey.InputError, ValueError)
    with pytest.raises(blochtorrey.InputError):
        Problem(alpha=2, beta=2, domain=[(0, 1)], initial=1)


@pytest.mark.parametrize("beta, boundary, wave", [(2, None, np.sin), (1.5, "reflecting", np.cos)])
def test_a_tolerance_is_met(beta, boundary, wave):
    """One mode decays as the Mittag-Leffler function, which is erfcx at α = 1/2."""
    keys = {"alpha": 0.5, "beta": beta, "domain": [(0, 1)], "boundary": boundary}
    problem = Problem(**keys, initial=f"{wave.__name__}(pi*x)")
    solution = blochtorrey.solve(problem, tolerance=1e-5, times=[0.25, 1])
    exact = np.outer(erfcx(math.pi**beta * np.sqrt([0.25, 1])), wave(math.pi * solution.axes[0]))
    assert np.abs(solution.gather()[1:] - exact).max() <= 1e-5 * np.abs(exact).max()


def test_a_signal_meets_its_tolerance():
    """The exact value is by cosine modes."""
    keys = {"alpha": 1, "beta": 2, "kappa": 2e-9, "domain": [(0, 1e-5)], "initial": 1}
    slab, scheme = Problem(**keys, boundary="reflecting"), Scheme([3000], [1, 0, 0], 0.01, 0.04)
    assert blochtorrey.signal(slab, scheme).signal == pytest.approx([0.6702156], rel=1e-4)
