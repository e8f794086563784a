"""Every built-in adapter passes the suite that a plug-in is given."""

import pytest

from ordertui.testing import AdapterContract, FaultContract
from tests.support.rig import VENUES


@pytest.fixture(params=VENUES)
def venue(request):
    return request.param


class TestBuiltIn(AdapterContract, FaultContract):
    pass
