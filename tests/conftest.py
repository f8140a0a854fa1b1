import pytest

from running import Command


@pytest.fixture
def cli(tmp_path):
    return Command(tmp_path)
