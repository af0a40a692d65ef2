import pytest

from support.tables import Files


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
