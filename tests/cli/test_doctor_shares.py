"""What `doctor` says about rate limits."""

from ordertui.core.accounts.budgets import Budgets
from ordertui.sim import Simulator
from tests.support.terminal import ordertui


async def test_json_and_report_give_the_shares_and_unusable_state_is_only_a_warning(tmp_path):
    state = tmp_path / "state"
    state.mkdir()
    Budgets(state).path.mkdir()
    async with Simulator(tmp_path / "sim", accounts=("nado", "nado-b"), orders=4) as sim:
        done = await ordertui("doctor", "--json", "--config", sim.config_path, "--report", tmp_path / "report.txt")
    assert done.code == 0
    assert done.json["sharing_error"]
    assert {"check": "sharing", "result": "warning"}.items() <= done.json["checks"][-1].items()
    busiest = max(done.json["rate_limits"], key=lambda limit: limit["list"])
    assert busiest["accounts"] == ["nado", "nado-b"]
    assert 0 < busiest["list"] < busiest["kill"]
    assert "an idle dashboard wants" in (tmp_path / "report.txt").read_text()
