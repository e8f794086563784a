"""The limits and figures that `doctor` gives, against those of the venue."""

from ordertui.sim import Simulator


async def test_subaccounts_are_not_duplicates_and_only_the_venues_limits_are_given(ordertui, tmp_path):
    accounts = ("hyperliquid", "hyperliquid-b", "predictstreet")
    async with Simulator(tmp_path / "sim", accounts=accounts, orders=3) as sim:
        done = await ordertui("doctor", "--json", "--config", sim.config_path)
        counted = {(limit["capacity"], limit["seconds"]) for limit in sim.usage("predictstreet")["limits"]}
    given = [limit for limit in done.json["rate_limits"] if limit["venue"] == "predictstreet"]
    assert {(limit["limit"], limit["window_seconds"]) for limit in given} == counted
    assert not any("the same account" in check["text"] for check in done.json["checks"])


async def test_prices_are_counted_even_if_the_check_of_positions_has_just_read_them(ordertui, tmp_path):
    async with Simulator(tmp_path / "sim", accounts=("predictstreet",), orders=10) as sim:
        done = await ordertui("doctor", "--json", "--config", sim.config_path)
        markets = {order["market"] for order in sim.orders(state="open")}
    (market_reads,) = [limit for limit in done.json["rate_limits"] if limit["name"] == "market reads by IP"]
    # Each market's price is read six times a minute.
    assert market_reads["dashboard_wants"] == 6 * len(markets)
