import pytest
from tsforecast_example import tsforecast_plugins

from tsforecast.testing import check_plugin


@pytest.mark.parametrize("plugin", tsforecast_plugins())
def test_keeps_the_contract(plugin):
    assert check_plugin(plugin)
