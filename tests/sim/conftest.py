import aiohttp
import pytest

from ordertui.sim import Simulator
from tests.sim.raw import CLIENTS


@pytest.fixture
async def sim(tmp_path):
    async with Simulator(tmp_path, accounts=tuple(CLIENTS)) as simulator:
        yield simulator


@pytest.fixture
async def http():
    async with aiohttp.ClientSession() as session:
        yield session


@pytest.fixture
def connect(sim, http):
    """A function that gives the raw client of an account."""
    return lambda account: CLIENTS[account](sim, http, account)


@pytest.fixture(params=list(CLIENTS))
def client(request, connect):
    """Each account's raw client in turn."""
    return connect(request.param)
