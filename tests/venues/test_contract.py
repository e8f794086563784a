"""Every built-in adapter passes the suite that a plug-in is given."""

import pytest

from ordertui.testing import AdapterContract, FaultContract
from tests.support.rig import VENUES


@pytest.fixture(params=VENUES)
def venue(request):
    return request.param


class TestBuiltIn(AdapterContract, FaultContract):
    @pytest.fixture(autouse=True)
    def oversized_replies_come_by_rest(self, request, rig, venue):
        """After an oversized list on its socket, Hyperliquid's adapter reads that list again, and nothing fails."""
        if venue == "hyperliquid" and "oversized_reply" in request.node.name:
            rig.inject("refuse_sockets", times=None)
