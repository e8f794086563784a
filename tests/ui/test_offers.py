"""What the filter bar offers to complete."""

from decimal import Decimal

from ordertui.core.orders.order import Order
from ordertui.testing.trader import until
from ordertui.ui.app import DashboardApp
from ordertui.ui.options import Options
from tests.support.crowd import Crowd


async def test_a_market_that_begins_like_a_named_filter_is_offered_as_it_is():
    async with Crowd(1) as crowd:
        crowd.adapters[0].orders = [Order(id="1", family="orders", market="@107", side="buy", size=Decimal(1))]
        app = DashboardApp(crowd.desk, Options())
        async with app.run_test(size=(80, 24)):
            await until(lambda: app.dashboard.table.view.live)
            bar = app.dashboard.bar
            app.simulate_key("/")
            await until(lambda: bar.editing)
            bar.insert("market:@")
            _, offers = bar.draw(80, 2)
    assert "".join(text for text, _ in offers).split() == ["tab", "@107"]
