import os
from pathlib import Path

import pytest


@pytest.fixture
def shared_data():
    """The folder of public PowerModels test cases."""
    folder = os.environ.get("PWLAC_TEST_DATA")
    if not folder:
        pytest.skip("PWLAC_TEST_DATA does not name the folder of PowerModels test cases")
    return Path(folder).resolve()
