import pytest

from ordertui.testing import AdapterContract, FaultContract


@pytest.fixture(params=["htx", "nado"])
def venue(request):
    return request.param


class TestThroughCcxt(AdapterContract, FaultContract):
    pass
