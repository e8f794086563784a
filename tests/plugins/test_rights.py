"""A plug-in's `check_rights` may block its thread, so only `doctor` calls it unless the plug-in says otherwise."""

import pytest

from ordertui.core.accounts.rights import Rights
from ordertui.plugin import Adapter, NotAuthorized


class WithoutRights(Adapter):
    async def list_orders(self, family, markets):
        yield []

    async def look_up(self, family, orders):
        return []

    async def cancel(self, call):
        raise NotAuthorized("a read-only key")

    async def check_rights(self, may_probe):
        raise NotAuthorized("a read-only key")


class AskingToBeChecked(WithoutRights):
    checks_rights_in_background = True


@pytest.mark.parametrize(("adapter", "refusal"), [(WithoutRights(), None), (AskingToBeChecked(), "a read-only key")])
async def test_only_a_plug_in_that_asks_for_it_is_checked_in_the_background(adapter, refusal):
    rights = Rights(lambda: adapter)
    await rights.check()

    assert rights.refusal == refusal
