"""The host's copies of public data."""

import asyncio
import time
from decimal import Decimal
from unittest import mock

import pytest

from ordertui.core.accounts.market_cache import FOLDER_NAME, MarketCache
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.errors import VenueError

URL = "https://venue.example"


class Source:
    def __init__(self, seconds=0.1):
        self.fetches = 0
        self.seconds = seconds

    async def fetch(self):
        self.fetches += 1
        await asyncio.sleep(self.seconds)
        return {"BTC": 17, "tick": Decimal("0.10")}


async def read(cache, source, **options):
    return await cache.read(URL, "markets", source.fetch, dict, **({"max_age": 60} | options))


@pytest.fixture
async def source(fast_clock, tmp_path):
    """A source that an earlier process has fetched from once."""
    source = Source()
    earlier = MarketCache(tmp_path)
    await read(earlier, source)
    await earlier.close()
    await asyncio.sleep(1)
    return source


async def test_ten_accounts_share_one_fetch(fast_clock):
    cache = MarketCache()
    source = Source()
    await asyncio.gather(*(read(cache, source) for _ in range(10)))

    assert source.fetches == 1


async def test_the_next_process_gets_the_same_data_from_disk(source, tmp_path):
    copy = await read(MarketCache(tmp_path), source)

    assert copy.value == {"BTC": 17, "tick": Decimal("0.10")}
    assert source.fetches == 1


async def test_an_old_copy_is_fetched_again(source, tmp_path):
    await asyncio.sleep(60)

    assert (await read(MarketCache(tmp_path), source)).is_fresh_fetch


async def test_a_copy_from_before_a_job_does_not_serve_it(source, tmp_path):
    assert (await read(MarketCache(tmp_path), source, since=time.monotonic())).is_fresh_fetch


async def test_a_copy_with_one_changed_digit_is_not_believed(source, tmp_path):
    (path,) = (tmp_path / FOLDER_NAME).iterdir()
    path.write_bytes(path.read_bytes().replace(b'"BTC":17', b'"BTC":18'))

    assert (await read(MarketCache(tmp_path), source)).value["BTC"] == 17


async def test_a_copy_from_the_future_is_not_believed(source, tmp_path):
    with mock.patch("time.time", return_value=time.time() - 3600):
        assert await MarketCache(tmp_path).stored(URL, "markets", dict) is None


async def test_a_folder_that_cannot_be_made_costs_nothing(fast_clock, tmp_path):
    (tmp_path / FOLDER_NAME).write_text("in the way")

    assert (await read(MarketCache(tmp_path), Source())).value["BTC"] == 17


async def test_a_job_does_not_wait_for_a_background_fetch(fast_clock):
    cache = MarketCache()

    async def in_the_background():
        set_purpose(Purpose(Urgency.BACKGROUND))
        await read(cache, Source(seconds=60))

    background = asyncio.create_task(in_the_background())
    await asyncio.sleep(1)
    await read(cache, Source())

    assert not background.done()
    background.cancel()


async def test_one_accounts_failure_is_not_anothers(fast_clock):
    cache = MarketCache()

    async def fail():
        await asyncio.sleep(0.1)
        raise VenueError("refused")

    failing = cache.read(URL, "markets", fail, dict, max_age=60)
    _, copy = await asyncio.gather(failing, read(cache, Source()), return_exceptions=True)

    assert copy.value["BTC"] == 17
