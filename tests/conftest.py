from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  (loaded first, so that its threads can be limited)
from threadpoolctl import threadpool_limits

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference scenes and public data beside the checkout."""
    if not (SHARED / "real").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    with threadpool_limits(1):
        yield
