import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of public models that may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the public models in ../shared are absent")
    return folder


@pytest.fixture
def ctrl_c_is_heard():
    """Python's own handler for Ctrl-C. A test run that a shell started in the background has the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
