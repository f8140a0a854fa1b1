"""Data that are given only inside a region, or on an image's voxels."""

import numpy as np
import pytest

from blochtorrey import solve
from wall_cases import DOMAIN, PIECES, disc
from wall_reference import difference


@pytest.mark.filterwarnings("ignore:.* has a dip")
@pytest.mark.parametrize("wall", [1, "reflecting"])
def test_data_need_not_be_defined_outside(wall):
    def solution(root):
        keys = {"kappa": f"0.1 + {root}", "initial": f"1 + {root}", "source": f"t*{root}"}
        shape = {"domain": [(-1.2, 1.1)], "region": "x^2 < 1", "diffusion_form": "conservative"}
        return solve(disc(wall, reaction=f"{root}/u", **keys, **shape), 9, 2).gather()

    assert difference(solution("sqrt(1 - x^2)"), solution("sqrt(abs(1 - x^2))")) < 1e-8


def test_data_of_the_regions_shape_are_its_voxels():
    image = np.where(PIECES.given, 1 + np.arange(20).reshape(5, 4), np.nan)

    def voxel(x, y):
        return image[(x * 5).astype(int), ((y + 1) / 1.5 * 4).astype(int)]

    keys = {"domain": DOMAIN[:2], "region": PIECES.given, "diffusion_form": "conservative"}
    problems = (disc("reflecting", kappa=data, initial=data, **keys) for data in (image, voxel))
    assert difference(*(solve(problem, [7, 8], 2).gather() for problem in problems)) < 1e-7
