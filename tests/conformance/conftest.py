"""Runs a test that asks for a `case` in every medium."""

import pytest
from media import MEDIA, opened


@pytest.fixture(params=MEDIA)
def case(request):
    with opened(request.param) as found:
        yield found
