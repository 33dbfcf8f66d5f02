from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Find a real file beside the checkout, as in shared("data/peaks"), or skip the test."""

    def find(name):
        path = SHARED / name
        if not path.exists():
            pytest.skip(f"needs the real file ../shared/{name}")
        return path

    return find
