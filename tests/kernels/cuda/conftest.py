import pytest

from tests.support.emulator.fixtures import emulated, on_hardware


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
