import pytest
from panel_examples import Loader


@pytest.fixture
def load(tmp_path):
    return Loader(tmp_path)
