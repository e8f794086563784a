"""Hyperliquid's limits belong to the IP, so subaccounts, commands, dashboards and bots all have to fit into them."""

import asyncio
import contextlib
import time

import pytest

from ordertui import registry
from ordertui.core.accounts.account import AccountState
from ordertui.core.accounts.host_state import HostState
from ordertui.core.accounts.purpose import Purpose, Urgency, set_purpose
from ordertui.core.desk import Desk
from ordertui.core.journal.writer import Journal
from ordertui.core.planning.open_orders import fetch_open_orders
from ordertui.core.planning.plan import Action, Request
from ordertui.settings.config import load_config
from ordertui.sim import Simulator
from ordertui.testing.trader import until
from tests.emergencies.test_false_results import KILL, by_id

MASTER = "hyperliquid"
REAL_DEXES = 9
EVERY_TYPE_OF_MARKET = ("BTC", "xyz:GOLD", "flx:OIL", "HYPE/USDC", "#1230")


class Host:
    """One IP address, with a master account and its subaccounts in one config."""

    def __init__(self, sim, accounts, state_folder, stack):
        self.sim = sim
        self.accounts = accounts
        self._state_folder = state_folder
        self._stack = stack

    def place(self, *markets, accounts=None, **fields):
        return [
            self.sim.place(name, market, **fields)["id"] for name in accounts or self.accounts for market in markets
        ]

    def open_ids(self):
        return {order["id"] for order in self.sim.orders(state="open")}

    def requests(self, action):
        return [request for request in self.sim.requests if request["action"] == action]

    def usage(self, name):
        report = self.sim.usage(MASTER)
        (row,) = [row for row in report["limits"] + report["caps"] if row["name"] == name]
        return row

    @property
    def refusals(self):
        return self.sim.usage(MASTER)["refused"]

    async def dashboard(self, *, wait_until_live=True):
        """The desk of a dashboard, which shares the state folder as another process would."""
        host = HostState(self._state_folder)
        accounts = registry.make_accounts(load_config(self.sim.config_path, registry.installed()), print, host)
        desk = Desk(accounts, Journal(self._state_folder / "dashboard.jsonl"), host=host)
        self._stack.push_async_callback(desk.close)
        desk.follow()
        if wait_until_live:
            await until(lambda: all(account.state is AccountState.LIVE and account.complete for account in accounts))
        return desk


@pytest.fixture
async def host_with(ordertui, tmp_path, monkeypatch):
    async with contextlib.AsyncExitStack() as stack:

        async def start(accounts=1, dexes=3):
            names = [MASTER, *(f"{MASTER}-{number}" for number in range(1, accounts))]
            sim = await stack.enter_async_context(Simulator(tmp_path / "sim", accounts=names, latency_ms=20))
            sim.widen(MASTER, dexes)
            monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
            return Host(sim, names, tmp_path / "state", stack)

        yield start


def shown(desk):
    """The account under which each open order is shown, by id."""
    return {row.order.id: name for name, account in desk.accounts.items() for row in account.order_cache.live()}


# Commands.


async def test_eight_lists_in_a_row_read_the_markets_and_the_role_once(ordertui, host_with):
    host = await host_with()
    codes = [(await ordertui("list")).code for _ in range(8)]
    assert codes == [0] * 8
    assert host.refusals == 0
    assert [len(host.requests(read)) for read in ("allPerpMetas", "spotMeta", "userRole")] == [1, 1, 1]


async def test_a_list_of_six_subaccounts_leaves_room_for_their_kill(ordertui, host_with):
    host = await host_with(accounts=6, dexes=REAL_DEXES)
    host.place(*EVERY_TYPE_OF_MARKET, accounts=host.accounts[:3])
    await ordertui("list")
    done = await ordertui(*KILL)
    assert done.code == 0
    assert host.open_ids() == set()
    assert host.refusals == 0
    assert host.requests("userRole") == []


async def test_an_empty_accounts_role_is_asked_after_the_others_cancels(ordertui, host_with):
    host = await host_with(accounts=2)
    host.place("BTC", "xyz:GOLD", accounts=host.accounts[1:])
    await ordertui(*KILL)
    (role,) = host.requests("userRole")
    assert role["time"] > max(cancel["time"] for cancel in host.requests("cancel"))


async def test_an_unnamed_agents_role_is_not_asked_by_each_preview(ordertui, host_with):
    host = await host_with()
    host.place("BTC")
    host.sim.inject(MASTER, "variant", name="agent", value="unnamed")
    await ordertui("kill", "--dry-run")
    await ordertui("kill", "--dry-run")
    assert len(host.requests("userRole")) == 1


async def test_an_old_order_that_has_shrunk_costs_one_page_of_fills(ordertui, host_with):
    host = await host_with()
    (order,) = host.place("BTC", size="40", age=86400)
    host.sim.shrink(MASTER, order, "30")
    host.sim.past_fills(MASTER, 2001, seconds=80000)

    await ordertui("kill", "--dry-run")
    assert len(host.requests("userFillsByTime")) == 1

    began = time.time()
    await ordertui(*KILL)
    assert host.requests("cancel")[0]["time"] - began < 5


@pytest.mark.parametrize("has_run_before", [False, True], ids=["first run", "later run"])
async def test_the_cancels_get_through_beside_a_bot_that_uses_1100(ordertui, host_with, has_run_before):
    host = await host_with(dexes=REAL_DEXES)
    host.place(*EVERY_TYPE_OF_MARKET)
    if has_run_before:
        await ordertui("list")
        await asyncio.sleep(60)
    host.sim.spend(MASTER, 1100 / 1200, ["weight"])
    await ordertui(*KILL, "--timeout", 5)
    assert host.open_ids() == set()
    assert not any(cancel["limited"] for cancel in host.requests("cancel"))


async def test_subaccounts_take_turns_when_a_bot_leaves_one_place_on_the_socket(ordertui, host_with):
    host = await host_with(accounts=3)
    host.place(*EVERY_TYPE_OF_MARKET)
    host.sim.spend(MASTER, 0.9, ["users"])
    done = await ordertui(*KILL)
    assert done.code == 0
    assert host.requests("frontendOpenOrders") == []


async def test_an_address_at_its_limit_holds_up_no_other(ordertui, host_with):
    host = await host_with(accounts=2)
    limited, other = host.accounts
    host.place("BTC")
    host.sim.inject(limited, "address_limit", left=0)
    # The other account's order is found after the refusal has come.
    host.sim.inject(other, "delay_request", on="list", seconds=0.3, times=None)

    done = await ordertui(*KILL)

    refused, passed, retried = host.requests("cancel")
    assert (refused["account"], passed["account"]) == (limited, other)
    assert passed["time"] - refused["time"] < 5
    assert retried["time"] - refused["time"] >= 10
    assert done.code == 0


@pytest.mark.parametrize("sockets", ["work", "are blocked"])
async def test_the_final_check_has_room_after_cancels_have_failed_for_a_while(ordertui, host_with, sockets):
    host = await host_with(dexes=REAL_DEXES)
    host.place(*["BTC"] * 25)
    host.sim.inject(MASTER, "server_error", on="cancel", times=12)
    if sockets == "are blocked":
        host.sim.inject(MASTER, "refuse_sockets", times=None)

    began = time.monotonic()
    done = await ordertui(*KILL)

    assert done.code == 0
    assert time.monotonic() - began < 30
    assert len(host.requests("orderStatus")) <= 25


async def test_four_commands_fit_into_a_minute_on_the_testnets_209_dexes(ordertui, host_with):
    host = await host_with(dexes=209)
    host.place("BTC", side="buy")
    host.place("xyz:GOLD", side="sell")
    commands = ("list", "sweep side:buy --dry-run", "sweep side:buy --yes", "kill --yes")
    began = time.monotonic()
    codes = [(await ordertui(*command.split())).code for command in commands]
    assert codes == [0, 0, 0, 0]
    assert host.open_ids() == set()
    assert host.refusals == 0
    assert host.usage("weight")["spent"] < 600
    assert time.monotonic() - began < 60


async def test_positions_on_every_dex_come_in_one_message(ordertui, host_with):
    host = await host_with()
    for order in host.place("BTC", "flx:OIL", side="buy"):
        host.sim.fill(MASTER, order)
    done = await ordertui("positions", "--json")
    assert {position["market"] for position in done.json["positions"]} == {"BTC", "flx:OIL"}
    assert host.requests("clearinghouseState") == []


# Stored lists that have fallen behind.


@pytest.mark.parametrize("dex", [None, ""], ids=["new dex", "new market"])
async def test_a_kill_takes_an_order_that_the_stored_lists_do_not_cover(ordertui, host_with, dex):
    host = await host_with()
    await ordertui("list")
    host.sim.open_market(MASTER, dex=dex)
    done = await ordertui(*KILL)
    assert done.code == 0
    assert host.open_ids() == set()


async def test_a_list_shows_a_dex_that_opened_since_the_last(ordertui, host_with):
    host = await host_with()
    await ordertui("list")
    host.sim.open_market(MASTER)
    assert by_id(await ordertui("list", "--json")).keys() == host.open_ids()


async def test_a_market_that_has_just_opened_is_no_typo(ordertui, host_with):
    host = await host_with()
    await ordertui("list")
    market = host.sim.open_market(MASTER, orders=0, dex="")["market"]
    assert (await ordertui("sweep", f"market:{market}", "--yes")).code == 0


async def test_a_kill_is_not_clear_while_the_dexes_cannot_be_named(ordertui, host_with):
    host = await host_with()
    host.place("xyz:GOLD")
    await ordertui("list")
    host.sim.inject(MASTER, "server_error", on="perpDexs", times=None)
    done = await ordertui(*KILL, "--timeout", 2)
    assert host.open_ids() == set()
    assert done.code == 3


async def test_a_stored_asset_that_is_wrong_is_replaced(ordertui, host_with):
    host = await host_with()
    await ordertui("list")
    host.sim._venue(MASTER).markets["SOL"].number = 7
    host.place("SOL")
    await ordertui(*KILL)
    assert host.open_ids() == set()


async def test_a_hold_takes_an_order_on_a_dex_that_opens_while_it_lasts(ordertui, host_with):
    host = await host_with(accounts=2)
    hold = ordertui("kill", "--yes", "--hold", "5s")
    await asyncio.sleep(3)
    host.sim.open_market(host.accounts[1])
    await until(lambda: not host.open_ids(), 3)
    assert (await hold).code == 0


# Dashboards.


async def test_two_dashboards_of_ten_accounts_keep_to_a_quarter_and_two_sockets(host_with):
    host = await host_with(accounts=10, dexes=REAL_DEXES)
    host.place("BTC", "HYPE/USDC", "#1230")
    desks = [await host.dashboard(), await host.dashboard()]
    host.sim.reset_usage()
    await asyncio.sleep(60)

    for name in ("weight", "socket messages", "subscriptions", "sockets"):
        usage = host.usage(name)
        assert usage["peak"] <= usage["capacity"] / 4, name
    accounts = [account for desk in desks for account in desk.accounts.values()]
    assert all(account.is_fresh for account in accounts)
    assert {account.position_cache.doubt for account in accounts} == {None}


@pytest.mark.parametrize("pushed_lists", ["always", "at_first"])
async def test_a_new_order_is_shown_under_its_own_account_alone(host_with, pushed_lists):
    host = await host_with(accounts=3)
    for name in host.accounts:
        host.sim.inject(name, "variant", name="pushed_lists", value=pushed_lists)
    desk = await host.dashboard()
    owner = host.accounts[1]
    ids = host.place("BTC", "xyz:GOLD", accounts=[owner])
    ids += host.place("flx:OIL", accounts=[owner], kind="twap")
    ids.append(host.sim.open_market(owner)["orders"][0]["id"])

    await until(lambda: len(shown(desk)) == len(ids), 3)

    known = {(name, row.order.id) for name in host.accounts for row in desk.accounts[name].order_cache.rows.values()}
    assert known == {(owner, order_id) for order_id in ids}


async def test_an_order_that_fills_before_any_list_shows_it_goes_to_its_own_account(host_with):
    host = await host_with(accounts=2)
    desk = await host.dashboard()
    owner, other = (desk.accounts[name] for name in reversed(host.accounts))
    (order,) = host.place("BTC", accounts=[owner.name])
    host.sim.fill(owner.name, order)
    await until(lambda: ("orders", order) in owner.order_cache.rows, 1)
    assert not other.order_cache.rows


async def test_accounts_beyond_the_venues_ten_users_are_polled_and_say_so(host_with):
    host = await host_with(accounts=11)
    ids = host.place("BTC", "HYPE/USDC", "#1230")
    desk = await host.dashboard(wait_until_live=False)
    accounts = list(desk.accounts.values())
    await until(lambda: all(account.complete for account in accounts))
    await until(lambda: sum(account.state is AccountState.LIVE for account in accounts) == 9)

    polled = [account for account in accounts if account.state is AccountState.POLLING]
    assert ["only 10 addresses" in account.stream_error for account in polled] == [True, True]
    assert shown(desk).keys() == set(ids)
    assert host.refusals == 0


async def test_a_confirmations_reads_do_not_wait_behind_many_refreshes(host_with):
    host = await host_with(dexes=REAL_DEXES)
    host.place("BTC", "xyz:GOLD", "flx:OIL", kind="stop")
    desk = await host.dashboard()
    account = desk.accounts[MASTER]
    for _ in range(15):
        desk.refresh()
        await asyncio.sleep(0.5)

    began = time.monotonic()
    set_purpose(Purpose(Urgency.BACKGROUND, is_prompted=True))
    await account.position_cache.load()
    await fetch_open_orders(account, Request(Action.CANCEL), 60)

    assert time.monotonic() - began < 5
    assert account.position_cache.doubt is None
