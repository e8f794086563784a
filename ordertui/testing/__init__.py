"""The contract test suite, for any package that provides an adapter. It needs `ordertui[testing]`."""

import pytest

pytest.register_assert_rewrite("ordertui.testing.contract", "ordertui.testing.faults")

from ordertui.testing.contract import AdapterContract  # noqa: E402
from ordertui.testing.faults import FaultContract  # noqa: E402
from ordertui.testing.rig import Rig  # noqa: E402

__all__ = ["AdapterContract", "FaultContract", "Rig"]
