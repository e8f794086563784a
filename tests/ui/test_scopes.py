"""Filters, keys and warnings on the screen."""

import pytest

from ordertui.testing.trader import until
from ordertui.ui.dialogs.confirm import Confirm


def ids(orders):
    return {order["id"] for order in orders}


async def test_a_search_that_finds_nothing_offers_the_terms_that_were_meant(sim, seat):
    async with seat(size=(80, 24)) as s:
        await s.press("/", *"btc sell")
        await s.shows("tab asset:btc side:sell", "Did you mean 'asset:btc side:sell'?")
        await s.press("tab", "enter")
        wanted = [order for order in sim.orders() if order["market"].startswith("BTC-") and order["side"] == "sell"]
        assert set(s.shown_ids()) == ids(wanted) != set()


async def test_the_new_terms_complete_and_an_invalid_filter_shows_no_rows(sim, seat):
    async with seat(size=(80, 24)) as s:
        await s.press("/", *"as", "tab")
        await s.shows("not applied", "no orders are shown", "bnb  btc  doge")
        assert "BUY" not in s.text
        await s.press(
            "e", "tab", " ", *"re", "tab", "n", "tab", " ", "h", "tab", "c", "tab", " ", *"aw", "tab", "0", "%"
        )
        assert s.app.dashboard.bar.text == "asset:eth reduce:no has:client away>0%"
        await s.press("x")
        await s.shows("not applied", "'0%x' is not a valid away")


async def test_away_follows_the_prices_and_says_what_it_cannot_judge(sim, seat):
    far = sim.place("htx", "BTC-USD", "buy", price="50000")
    sim.inject("predictstreet", "server_error", on="public", times=None)
    async with seat() as s:
        await s.filter("away>20%")
        await until(lambda: s.shown_ids() == [far["id"]])
        await s.shows("12 orders are left out only for having no fresh market price")


async def test_a_misspelt_exclusion_is_shown_and_its_sweep_is_refused(sim, seat):
    async with seat() as s:
        await s.filter("-outcome:yse")
        await s.shows("spares nothing. Did you mean 'Yes'?")
        await s.press("X")
        assert (s.app.dashboard.is_active, s.text.count("spares nothing")) == (True, 2)
        await s.press("a", "x")
        await until(lambda: isinstance(s.app.screen, Confirm))
        assert "spares nothing" in str(s.app.screen.above(120))


async def test_the_dialog_counts_the_orders_that_lack_the_field_and_gives_each_unit(sim, seat):
    manual = sum(not order["client_id"] for order in sim.orders())
    async with seat(size=(80, 24)) as s:
        await s.filter("-client:bot*")
        await s.press("X")
        await s.shows("Sweep", f"{manual} orders are left out only for having no client id.", " cont ")
        await s.answer("s")
        await s.shows("[x] keep stops", "left out only for having no client id.", "Unit")
        assert "having no client id" in str(s.app.screen.above(120))


@pytest.mark.parametrize("hurried", [False, True], ids=["", "s within the guard"])
async def test_caps_lock_does_not_cost_the_stops(sim, seat, hurried):
    async with seat() as s:
        await s.filter("venue:htx")
        await s.press("A")
        await s.shows("Is Caps Lock on?")
        await s.press("X")
        if hurried:
            s.app.screen._raise_guard()
            s.app.screen._guard_until += 60
            await s.press("S")
            s.app.screen._raise_guard()
        else:
            await s.answer("S")
        await s.answer("Z")
        await s.shows("Z does nothing here", "[x] keep stops")
        await s.answer("Y")
        await s.settled()
        assert ids(sim.orders("htx", "open")) == ids(o for o in sim.orders("htx") if o["kind"] != "limit") != set()


async def test_with_32_accounts_the_one_in_trouble_comes_first(sim, seat):
    text = sim.config_path.read_text()
    account = text[text.index("[accounts.predictstreet]") :]
    copies = [account.replace("accounts.predictstreet", f"accounts.desk-{number}") for number in range(31)]
    sim.config_path.write_text("".join(copies) + '[accounts.last]\nvenue = "htx"\nacess_key = "env:X"\n')
    async with seat(size=(80, 24), wait=False) as s:
        await until(lambda: sum(account.complete for account in s.trader.accounts) == 31)
        await s.shows("last DOWN", "and 28 more are the same account")
        header = "".join(s.text.splitlines()[1:4])
        assert (header.startswith(" ✗ last DOWN"), f"+{31 - header.count('desk-')} more" in header) == (True, True)
        await s.press("!")
        await s.shows("KILL", "may have more", "acess_key", "more: ", "Type all")
        assert "more than fits" not in s.text
