import tarfile

import pytest
from support import ROOT


@pytest.fixture
def released(tmp_path):
    """A fresh copy of what `store_fixtures.py` stored under commit 6183248."""
    with tarfile.open(ROOT / "tests" / "data" / "released" / "6183248.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"
