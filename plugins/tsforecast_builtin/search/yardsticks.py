"""Another import path for grid and random search, which released programs use."""

from tsforecast_builtin.search.grid_search import Grid as Grid
from tsforecast_builtin.search.random_search import Random as Random
from tsforecast_builtin.search.random_search import RandomSearch as RandomSearch
