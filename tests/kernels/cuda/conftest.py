import pytest

from tests.support.emulator.fixtures import emulated, on_hardware
from tests.support.emulator.stand_in import stepped_only


@pytest.fixture
def cupy():
    """The emulator, in CuPy's place."""
    with emulated() as module:
        yield module


@pytest.fixture(params=["emulator", "hardware"])
def device(request):
    """One test body for the emulator and, where there is one, for a real GPU."""
    if request.param == "emulator":
        request.getfixturevalue("cupy")
    else:
        on_hardware()


@pytest.fixture
def stepped():
    with stepped_only():
        yield


@pytest.fixture(params=["resident", "stepped"])
def mode(request):
    """One test body for both modes."""
    if request.param == "stepped":
        request.getfixturevalue("stepped")
    return request.param
