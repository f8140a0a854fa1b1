import pytest
from media import MEDIA, opened


@pytest.fixture(params=MEDIA)
def case(request):
    with opened(request.param) as found:
        yield found
