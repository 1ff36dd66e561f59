"""The entry point: tsforecast calls this hook to find the distribution's plugins."""

from tsforecast.plugin import hookimpl
from tsforecast_example.analogues import Analogues
from tsforecast_example.annealing import Annealing
from tsforecast_example.rational_quadratic import RationalQuadratic


@hookimpl
def tsforecast_plugins() -> list[type]:
    return [Analogues, Annealing, RationalQuadratic]
