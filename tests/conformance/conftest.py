"""Runs a test that asks for a `case` in every medium."""

import pytest
from media import CURVED, MEDIA, opened

RARE = ["wall with a flux", "membrane", "membrane across y", "curved membrane in 3d"]


def chosen(media):
    """The rare ones run only with --all."""
    return [pytest.param(name, marks=[pytest.mark.large] * (name in RARE)) for name in media]


@pytest.fixture(params=chosen(MEDIA))
def case(request):
    with opened(request.param) as found:
        yield found


@pytest.fixture(params=chosen(MEDIA | CURVED))
def any_case(request):
    """Also those that have no reference."""
    with opened(request.param) as found:
        yield found
