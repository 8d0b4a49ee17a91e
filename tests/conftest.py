import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets and R results beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is not present")
    return folder


@pytest.fixture(scope="session", params=["french", "gvar"])
def r_case(request, shared):
    """A prepared panel, and what HDMFA and tensorTS return on it."""
    results = json.loads((shared / "expected" / "r_packages.json").read_text())
    return np.load(shared / "expected" / f"{request.param}.npy"), results[request.param]
