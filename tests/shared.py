"""The real data sets, which lie beside the repository because their licences keep them out."""

from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def real_data(name):
    """The path of a real data file. The test is skipped where the folder is absent."""
    if not DATA.is_dir():
        pytest.skip("the real data sets (../shared/data) are not beside this checkout")
    return DATA / name
