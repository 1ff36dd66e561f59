"""The code that travels with a logged model, and the libraries that this code needs.

Neither tsforecast nor a plugin is named as a requirement: a package index may not have it, or may
have a stranger's package of that name. The code is one archive, because MLflow makes a request
for each file.
"""

import ast
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from importlib.metadata import Distribution, distribution, packages_distributions, version
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tsforecast._base.version import VERSION
from tsforecast.discovery.hooks import GROUP
from tsforecast.discovery.sources import DISTRIBUTION, PACKAGES, PluginSource, files_in, place_of

# With this beside them, the built-in plugins load through their entry point, as when installed.
_DIST_INFO = {
    "METADATA": f"Metadata-Version: 2.1\nName: {DISTRIBUTION}\nVersion: {VERSION}\n",
    "entry_points.txt": f"[{GROUP}]\nbuiltin = tsforecast_builtin\n",
}


@dataclass
class Bundle:
    """The archive has two folders for `sys.path`: product/ and plugins/."""

    files: dict[str, Path] = field(default_factory=dict)
    libraries: set[str] = field(default_factory=set)
    classes: list[str] = field(default_factory=list)
    """The third-party plugins, as "module:class"."""
    _distributions: set[str] = field(default_factory=lambda: {DISTRIBUTION})

    def add_product(self) -> None:
        self._add_packages("product", PACKAGES)
        self._add_requirements(distribution(DISTRIBUTION))

    def add_plugin(self, source: PluginSource | None) -> bool:
        """Returns whether the plugin's code could be found."""
        if not source or not source["path"] or not (place := Path(source["path"])).exists():
            return False
        module = source["module"]
        if source["distribution"]:
            self._add_packages("plugins", [module.partition(".")[0]])
            self._add_distribution(source["distribution"])
        else:
            files = dict(files_in(place, "*.py"))  # a folder of the user's may hold anything else
            if place.is_file():
                module = re.sub(r"\W", "_", module)
                files = {f"{module}.py": place}
            self.files |= {f"plugins/{name}": file for name, file in files.items()}
            self._add_imported_libraries(files.values())
        self.classes.append(f"{module}:{source['qualname']}")
        return True

    def requirements(self) -> list[str]:
        """Pinned to what is installed, but for a local label such as +cpu, which no index has."""
        return [f"{name}=={version(name).partition('+')[0]}" for name in sorted(self.libraries)]

    def write(self, path: Path) -> None:
        with ZipFile(path, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name, file in self.files.items():
                archive.write(file, name)
            for name, text in _DIST_INFO.items():
                archive.writestr(f"product/tsforecast_hpo-{VERSION}.dist-info/{name}", text)

    def _add_packages(self, folder: str, names: Iterable[str]) -> None:
        for place in filter(None, map(place_of, names)):
            self.files |= {f"{folder}/{name}": file for name, file in files_in(place)}

    def _add_distribution(self, name: str) -> None:
        """Copy it if it provides plugins, and otherwise require it."""
        if (name := canonicalize_name(name)) in self._distributions:
            return
        self._distributions.add(name)
        installed = distribution(name)
        if not (entry_points := installed.entry_points.select(group=GROUP)):
            self.libraries.add(name)
            return
        # An editable install lists none of its modules, but its entry points name some.
        modules = [entry_point.module for entry_point in entry_points]
        modules += [file.parts[0] for file in installed.files or () if file.suffix == ".py"]
        tops = {module.partition(".")[0] for module in modules}
        self._add_packages("plugins", (top for top in tops if top and top[:2] != "__"))
        self._add_requirements(installed)

    def _add_requirements(self, installed: Distribution) -> None:
        for requirement in map(Requirement, installed.requires or ()):
            if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
                self._add_distribution(requirement.name)

    def _add_imported_libraries(self, files: Iterable[Path]) -> None:
        imported = {name.partition(".")[0] for file in files for name in _imports(file)}
        self.add_libraries(imported)

    def add_libraries(self, imported: set[str]) -> None:
        """Require the installed packages that provide these top-level modules."""
        if libraries := imported - sys.stdlib_module_names - set(PACKAGES):
            providers = packages_distributions()
            for name in (name for library in libraries for name in providers.get(library, ())):
                self._add_distribution(name)


def _imports(file: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
