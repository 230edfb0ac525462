from pathlib import Path

import cv2
import pytest
import scipy.linalg  # noqa: F401  (loaded first, so that its threads can be limited)
from threadpoolctl import threadpool_limits

from videogrammetry.pipeline import _pictures

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference scenes and public data beside the checkout."""
    if not (SHARED / "real").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def report_pictures():
    """Rendering takes seconds a run, so it is off in this process; the function is yielded for tests that want it."""
    rendered = _pictures.rendered
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_pictures, "rendered", lambda draw: None)
        yield rendered
