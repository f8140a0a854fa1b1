"""Smooth walls through an image's voxels, and what a signal says without them."""

import numpy as np
import pytest
from scipy import ndimage

from blochtorrey import Problem, Scheme, signal, solve
from blochtorrey.model.region import Region

pytestmark = pytest.mark.filterwarnings("ignore:boundary")


def smoothed(mask, wraps=False):
    """At five points along each voxel."""
    domain = [(0, n) for n in mask.shape]
    region = Region(problem_in(mask, domain=domain).region, domain, {}, [wraps] * 3)
    return region.contains(np.ix_(*((np.arange(5 * n) + 0.5) / 5 for n in mask.shape)))


def problem_in(mask, smooth=True, **keys):
    common = {"alpha": 1, "beta": 2, "initial": 1, "region": {"array": mask, "smooth": smooth}}
    return Problem(**common | keys)


def disc(count, radius):
    x = (np.arange(count) + 0.5) * 2 / count - 1
    return np.hypot(*np.ix_(x, x)) < radius


@pytest.mark.parametrize("shape", [(24, 24), (7, 7, 7)], ids=str)
@pytest.mark.parametrize("blur", [0, 0.7])
def test_pores_and_walls_neither_vanish_nor_join(shape, blur):
    mask = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=shape), blur) > 0
    fine, centres = smoothed(mask), (slice(2, None, 5),) * len(shape)
    for given, found in ((mask, fine), (~mask, ~fine)):
        (before, count), (after, _) = ndimage.label(given), ndimage.label(found)
        both = given & found[centres]
        pairs = set(zip(before[both], after[centres][both], strict=True))
        assert len(pairs) == len(dict(pairs)) == len(set(dict(pairs).values())) == count


def test_an_image_goes_on_around_periodic_faces():
    mask = disc(12, 0.7)
    moved = smoothed(np.roll(mask, (2, 5), (0, 1)), wraps=True)
    assert np.array_equal(moved, np.roll(smoothed(mask, wraps=True), (10, 25), (0, 1)))


def test_a_flux_crosses_the_staircase_or_nearly_the_circle():
    """The staircase is 27% longer. Ripples leave the smooth wall a small part of that."""
    keys, lengths = {"domain": [(-1, 1)] * 2, "boundary": {"region": {"flux": 1}}}, []
    for smooth in (False, True):
        before, *_, after = solve(problem_in(disc(40, 0.8), smooth, **keys), 40, 2).integral
        assert before == pytest.approx(np.pi * 0.8**2, rel=0.01)
        lengths.append(after - before)
    assert lengths[0] == pytest.approx(8 * 0.8)
    assert abs(lengths[1] - 2 * np.pi * 0.8) < (lengths[0] - 2 * np.pi * 0.8) / 5


def test_a_signal_says_how_much_the_staircase_matters():
    def measured(smooth):
        keys = {"domain": [(-5e-6, 5e-6)] * 2, "kappa": 2e-9}
        faces = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], "periodic")
        problem = problem_in(
            ~disc(12, 0.8), smooth, boundary=faces | {"region": "reflecting"}, **keys
        )
        return signal(problem, Scheme(1000, [1, 0, 0], 0.005, 0.02), 24, 20)

    with pytest.warns(UserWarning, match="staircase") as caught:
        stepped = measured(None).signal
    (text,) = [str(each.message) for each in caught if "staircase" in str(each.message)]
    smooth, meant = measured(True), measured(False)
    said = float(text.split("about ")[1].split("%")[0]) / 100
    assert said == pytest.approx(abs(smooth.signal[0] / stepped[0] - 1), rel=0.3)
    assert meant.signal == pytest.approx(stepped)
    assert "staircase" not in str(smooth.report["warnings"] + meant.report["warnings"])


def test_no_gap_opens_between_the_labels_of_one_image():
    """The labels fill the box, so none of it is left for the rest. The sheath is thin."""
    labels = 1 + disc(20, 0.8).astype(int) + disc(20, 0.65)
    compartments = [
        {"name": name, "region": {"array": labels, "label": label, "smooth": True}}
        for label, name in enumerate(["bath", "sheath", "axon"], 1)
    ]
    keys = {"domain": [(-1, 1)] * 2, "boundary": "reflecting", "compartments": compartments}
    solution = solve(Problem(alpha=1, beta=2, initial=1, **keys), 80, 2)
    assert np.isfinite(solution.gather()).all() and solution.integral[0] == pytest.approx(4)
    assert solution.integrals["sheath"][0] == pytest.approx(np.mean(labels == 2) * 4, rel=0.05)
