from decimal import Decimal
from pathlib import Path

import pytest

from ordertui.settings.themes import load_theme, theme_files
from ordertui.testing.trader import until
from ordertui.ui.actions import ACTIONS, Keymap
from ordertui.ui.widgets.columns import COLUMNS


async def test_it_paints_before_any_venue_answers_and_says_why_it_is_empty(sim, seat):
    for account in ("synthetix", "nado", "htx", "predictstreet"):
        sim.inject(account, "drop_request", on="any", times=None)
    async with seat(wait=False) as s:
        await s.shows("htx connecting", "not every account has been read", "q quit")


async def test_an_empty_table_names_what_was_queried_or_the_nearest_market(sim, seat, monkeypatch):
    monkeypatch.setattr("ordertui.ui.view.LINGER_SECONDS", 0.0)
    for order in sim.orders():
        sim.cancel(order["account"], order["id"])
    last = sim.place("nado", "BTC-PERP")
    async with seat() as s:
        await s.filter("market:BTC-PREP")
        await s.shows("Did you mean 'market:BTC-PERP'?")
        await s.press("escape")
        sim.cancel("nado", last["id"])
        await s.shows("No open orders.", "synthetix: none open in subaccount")


async def test_the_filter_bar_completes_shows_errors_in_place_and_offers_named_filters(seat):
    async with seat(named_filters={"bids": "side:buy"}) as s:
        await s.press("/", *"ma", "tab", *"cup-f", "tab")
        assert str(s.table.view.filter) == "market:CUP-FINAL"
        await s.press(*" sied:", "enter")
        await s.shows("Did you mean 'side'?")
        assert s.app.dashboard.bar.editing
        await s.press("escape", "f")
        await s.shows("@bids (side:buy)")
        await s.press("tab", "enter")
        assert str(s.table.view.filter) == "side:buy"


async def test_single_keys_the_panel_and_the_palette_narrow_the_table(sim, seat):
    async with seat() as s:
        await s.filter("venue:predictstreet")
        order = s.table.cursor.order
        await s.press("m", "s", "o")
        assert str(s.table.view.filter).split()[1:] == [
            f"market:{order.market}",
            f"side:{order.side}",
            f"outcome:{order.outcome}",
        ]
        await s.press("escape", "tab", "down", "down", "enter")
        assert str(s.table.view.filter) == "account:htx market:BTC-USD"
        await s.pilot.click("Panel", offset=(4, 1))
        assert not s.table.view.filter
        await s.press(":", *"mark all that")
        await s.shows("Mark all that are shown")
        await until(lambda: "Sweep whatever" not in s.text)
        await s.press("enter")
        await until(lambda: len(s.table.marks) == 48)


async def test_sorting_range_marks_and_the_mouse(seat):
    async with seat() as s:
        cursor, every = s.table.cursor, set(s.shown_ids())
        for _ in COLUMNS:
            await s.press(">")
            assert (s.table.cursor, set(s.shown_ids())) == (cursor, every)
        await s.pilot.click("OrderTable", offset=(s.text.split("\n")[2].index("Notional") - s.table.region.x, 0))
        await s.press("i")
        notionals = [s.trader.orders()[each].notional for each in s.shown_ids()]
        known = sorted(filter(None, notionals), reverse=True)
        assert notionals[: len(known)] == known
        await s.press("g", "v", "down", "down", "v")
        await s.pilot.click("OrderTable", offset=(1, 6))
        assert {row.order.id for row in s.table.marks} == {*s.shown_ids()[:3], s.shown_ids()[5]}


async def test_prices_keep_every_digit_even_at_80_columns(sim, seat):
    sim.place("nado", "BTC-PERP", price="96410.123456789", size="0.000123", client_id="5")
    async with seat(size=(80, 24)) as s:
        await s.filter("account:nado market:BTC-PERP")
        await s.shows("96,410.123456789", "0.000123")
        assert "Markets" not in s.text


async def test_the_detail_pane_has_the_id_the_timeline_and_a_ladder(sim, seat):
    order = sim.place("htx", "BTC-USD", "buy", size="40", client_id="99")
    async with seat() as s:
        await s.filter("client:99")
        sim.fill("htx", order["id"], "15")
        await s.press("enter", "c")
        await s.shows(
            order["id"], "40 contracts x $100, 15 filled", "$2,500", "open, 15 filled", "── market ", "% away"
        )
        await s.shows(f"▸B {Decimal(order['price']).normalize():,f}")
        assert s.app.clipboard == order["id"]


async def test_hostile_text_is_shown_as_text(sim, seat):
    hostile = "[/bold]\x1b[2J\u202e"
    sim.inject("predictstreet", "hostile_text", text=hostile)
    sim.place("predictstreet", client_id=hostile)
    async with seat(size=(220, 45)) as s:
        await s.filter("client:*bold*")
        await s.press("enter")
        await s.shows("client  [/bold]?[2J?")
        sim.inject("predictstreet", "refuse", times=None)
        await s.press("x")
        await s.answer("y")
        await s.shows("waiting for 1 order to go (refused: The request was refused [/bold]?[2J?")
        await s.press("ctrl+c")
        await s.settled()
        for keys in (["r"], ["escape", "l"], ["escape", "h"]):
            await s.press(*keys)
            await s.shows("[/bold]", "esc close")
            assert s.text.replace("\n", "").isprintable()


async def test_every_action_runs_at_80x24_and_keys_can_be_rebound(sim, seat):
    async with seat(size=(80, 24), keymap=Keymap({"cancel": "d,f2", "help": "x"}, Path())) as s:
        await s.shows("d cancel", "x help")
        await s.press("x")
        await s.shows("Keys", "d f2")
        await s.press("escape")
        for name in ACTIONS.keys() - {"quit", "stop"}:
            s.app.dashboard.perform(name)
            await s.pilot.pause(0.05 * (name in ("history", "palette")))
            await s.press("escape")
            await until(lambda: s.app.dashboard.is_active)
        assert len(sim.orders(state="open")) == 48


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cancle": "d"}, "Did you mean 'cancel'"),
        ({"kill": "ctl+k"}, "not a key"),
        ({"kill": "k", "up": "k"}, "keys.kill"),
    ],
)
def test_a_mistake_in_the_keys_is_named_and_leaves_the_others_working(keys, message):
    keymap = Keymap(keys | {"sweep": "f2"}, Path("config.toml"))
    assert ([message in each for each in keymap.mistakes], keymap.key("cancel"), keymap.key("sweep")) == (
        [True],
        "x",
        "f2",
    )


def contrast(first, second):
    def luminance(colour):
        channels = [int(colour[at : at + 2], 16) / 255 for at in (1, 3, 5)]
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]

    darker, lighter = sorted(map(luminance, (first, second)))
    return (lighter + 0.05) / (darker + 0.05)


@pytest.mark.parametrize("name", ["dark", "light", "high-contrast", "colour-blind"])
def test_shipped_themes_are_legible(name):
    palette, notice = load_theme(name, None)
    inks = palette.colours.keys() - {"background", "surface", "cursor"}
    assert notice is None
    for ground, least in (("background", 7 if name == "high-contrast" else 4.5), ("surface", 4.5), ("cursor", 3)):
        assert min(contrast(palette.colours[ink], palette.colours[ground]) for ink in inks) >= least


async def test_a_users_theme_loads_and_a_broken_one_gives_a_notice_and_the_default(seat, tmp_path):
    (tmp_path / "mine.toml").write_text('accent = "#ff00ff"')
    (tmp_path / "broken.toml").write_text('accent = "reddish"')
    assert load_theme("mine", tmp_path)[0].colours["accent"] == "#ff00ff"
    assert {"mine", "dark"} <= theme_files(tmp_path).keys()
    async with seat(theme="broken", theme_folder=tmp_path) as s:
        await s.shows("accent must be a colour")
        assert s.app.palette.name == "dark"
