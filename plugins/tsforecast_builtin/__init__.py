"""The built-in plugins. They load through the entry-point group, like anyone's."""

import importlib
import pkgutil

from tsforecast.plugin import hookimpl, plugins_in


@hookimpl
def tsforecast_plugins() -> list[type]:
    # Every module is imported here, so each imports its heavy libraries only where it uses them.
    modules = pkgutil.walk_packages(__path__, f"{__name__}.")
    return [p for module in modules for p in plugins_in(importlib.import_module(module.name))]
