"""What ordertui is for, by real processes over TLS. `make test` also runs this on the lowest versions allowed."""

import asyncio

from ordertui.sim import Simulator
from ordertui.sim.simulator import USUAL_VENUES
from tests.support.terminal import Terminal, ordertui


async def test_check_list_cancel_from_the_dashboard_and_kill(tmp_path, monkeypatch):
    accounts = (*USUAL_VENUES, "hyperliquid", "polymarket")
    async with Simulator(tmp_path / "sim", orders=48, accounts=accounts, tls=True, host="localhost") as sim:
        monkeypatch.setenv("ORDERTUI_CONFIG", str(sim.config_path))
        monkeypatch.setenv("SSL_CERT_FILE", str(sim.ca_path))
        key = sim.directory / "htx.secret_key"
        key.write_text(f"SECRET={key.read_text()}")
        sim.config_path.write_text(sim.config_path.read_text().replace(str(key), f"{key}#SECRET"))

        doctor, listed = await asyncio.gather(ordertui("doctor"), ordertui("list", "--json", "--timeout", 30))
        assert doctor.code == 0
        assert doctor.out.count("ok   stream") == 6
        assert listed.code == 0
        assert len(listed.json["orders"]) == 48

        bitcoin = {order["id"] for order in sim.orders() if order["market"].partition("-")[0] == "BTC"}
        with Terminal("asset:btc") as terminal:
            await terminal.shows(f"{len(bitcoin)} of 48")
            terminal.type("ax")
            await terminal.answer(f"Cancel {len(bitcoin)} orders", "y")
            await terminal.shows(f"{len(bitcoin)} cancelled")
            terminal.type("q")
            assert await terminal.exit_code() == 0
        assert {order["id"] for order in sim.orders(state="cancelled")} == bitcoin

        assert (await ordertui("kill", "--yes")).code == 0
        assert sim.orders(state="open") == []
