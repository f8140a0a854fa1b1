"""What is refused in `compartments` and `permeability`."""

import numpy as np
import pytest

from blochtorrey import InputError, solve
from leaky_cases import slabs

HYPHENS = [{"name": n, "region": f"x < {i + 1}/4"} for i, n in enumerate(["a", "b-c", "a-b", "c"])]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"right": {"name": "Left"}}, "two compartments have the name left"),
        ({"right": {"name": "a/b"}}, "compartment 2 needs a name"),
        ({"left": {"region": None}}, "left and right both lack a region"),
        ({"left": {"kapa": 1}}, "left can't set 'kapa'; did you mean .kappa"),
        ({"left": {"kappa": -1}}, "kappa of left must be"),
        ({"left": {"region": "x <"}}, "in the compartment left, the formula for region"),
        ({"right": {"initial": None}}, "needs a value for initial, or the compartment right"),
        ({"compartments": {"name": "a"}}, "must be a list of tables"),
        ({"compartments": None}, "permeability needs compartments"),
        ({"permeability": -1e-5}, "permeability must not be negative"),
        ({"permeability": {"left-right": -2}}, "of left-right must not be negative"),
        ({"permeability": np.nan}, "permeability must be"),
        ({"permeability": {"left-rigt": 1}}, "no pair .* did you mean .left-right"),
        ({"permeability": {"left-left": 1}}, "no pair of compartments"),
        ({"permeability": {"left-right": 1, "right-left": 1}}, "twice"),
        ({"permeability": {"a-b-c": 1}, "compartments": HYPHENS, "initial": 1}, "two pairs"),
        ({"at": -1}, "left is empty: .* grid's cells .* raise nx"),
        ({"at": 2}, "right is empty"),
        ({"right": {"region": "x < 0.2"}}, "right is empty: .* listed before it"),
        ({"left": {"region": np.ones(4)}}, "right is empty: .* voxels"),
        ({"left": {"region": {"array": [1, 2], "label": 3}}}, "no voxel with the label 3"),
        ({"left": {"region": {"array": [1, 0], "smooth": "yes"}}}, "smooth must be true or false"),
        ({"left": {"kappa": "1 + x"}, "diffusion_form": "pointwise"}, "varies within .* left"),
        ({"beta": 1.5, "region": "x < 0.9", "boundary": {"region": 0}}, "or a flux"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(slabs(**keys), 8, 2)
