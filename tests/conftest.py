from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference scenes and public data beside the checkout."""
    if not (SHARED / "real").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED
