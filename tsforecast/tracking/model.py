"""Logs a run's final model to MLflow, with its signature, its code and its requirements.

Neither tsforecast nor a plugin is named as a requirement: a package index may not have it, or may
have a stranger's package of that name. The code is one archive, because MLflow makes a request
for each file.

Of a user's package only the modules that a plugin imports are copied, because the others may hold
settings and secrets.
"""

import ast
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.machinery import EXTENSION_SUFFIXES, all_suffixes
from importlib.metadata import Distribution, distribution, packages_distributions, version
from importlib.util import resolve_name
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import mlflow
import mlflow.pyfunc
import numpy as np
import pandas as pd
from mlflow.entities import Run
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from pyarrow.parquet import read_schema

from tsforecast._base.version import VERSION
from tsforecast.data import Dataset
from tsforecast.discovery.hooks import GROUP
from tsforecast.discovery.registry import default_registry
from tsforecast.discovery.sources import (
    DISTRIBUTION,
    PACKAGES,
    PluginSource,
    files_in,
    place_of,
    third_party_sources,
)
from tsforecast.forecast.labels import labelled
from tsforecast.forecast.model_files import MONITOR_PAGE, RETUNES
from tsforecast.forecast.serialization import Reader
from tsforecast.forecast.settings import ForecastSettings
from tsforecast.results.folder import table_file

_PARAMS = [ParamSpec("horizon", "long", 0), ParamSpec("refit", "boolean", False)]
_TOTALS = ParamSpec("totals", "boolean", True)
_TYPES = {
    "integer": "long",
    "floating": "double",
    "boolean": "boolean",
    "datetime64": "datetime",
    "date": "datetime",
}
# With this beside them, the built-in plugins load through their entry point, as when installed.
_DIST_INFO = {
    "METADATA": f"Metadata-Version: 2.1\nName: {DISTRIBUTION}\nVersion: {VERSION}\n",
    "entry_points.txt": f"[{GROUP}]\nbuiltin = tsforecast_builtin\n",
}


# The blocks under these conditions do not run when a module is imported.
_NOT_ON_IMPORT = ("TYPE_CHECKING", "typing.TYPE_CHECKING", "__name__ == '__main__'")


def log_model(
    folder: Path, model: Path, parent: Run, plugins: dict[str, PluginSource], tags: dict[str, str]
) -> str:
    """Log to the store that `connect` opened, and return the model's URI.

    Args:
        folder: The run's folder.
        model: Its model/, or that of an update with the same columns.
        parent: The run that the model belongs to.
        plugins: Where the study found its third-party plugins.
        tags: The model's tags.
    """
    saved = json.loads((model / "model.json").read_text(encoding="utf-8"))
    with np.load(model / "arrays.npz", allow_pickle=False) as arrays:
        # Not the members, because they may need plugins that this process lacks.
        reader = Reader(saved["objects"], arrays)
        dataset: Dataset = reader.read(saved["dataset"])
        # The reader knows only imported classes.
        saved_settings: ForecastSettings = reader.read(saved["recipe"])
    covariates = [*dataset.inputs, *(static.encoding for static in dataset.static)]
    other_columns = [*dataset.schema.time, *dataset.schema.id, *(each.name for each in covariates)]
    other_columns += saved_settings.reading.get("plan", [])
    outputs = _outputs(folder, dataset, saved_settings.timestamps)
    bundle, unbundled = _bundle(saved["plugins"], plugins | third_party_sources())
    bundle.add_libraries(set(saved.get("libraries", ())))
    metadata = {
        "tsforecast_plugins_to_register": unbundled,
        "tsforecast_input_columns": [*dataset.schema.value, *other_columns],
    }
    has_totals = dataset.hierarchy is not None
    params = ParamSchema([*_PARAMS, _TOTALS] if has_totals else _PARAMS)
    mlflow.set_experiment(experiment_id=parent.info.experiment_id)
    with tempfile.TemporaryDirectory() as scratch:
        code = Path(scratch, "code.zip")
        bundle.write(code)
        # MLflow reads an artifact's path as a URI, which would misread a % or a # in the folder's.
        ignored = shutil.ignore_patterns(MONITOR_PAGE, RETUNES)
        model = shutil.copytree(model, Path(scratch, "model"), ignore=ignored)
        settings = Path(scratch, "settings.json")  # a model_config would become run parameters
        content = {"plugins": bundle.classes, "columns": other_columns, "has_totals": has_totals}
        settings.write_text(json.dumps(content), encoding="utf-8")
        logged = Model.log(
            artifact_path=None,
            flavor=mlflow.pyfunc,
            name="model",
            run_id=parent.info.run_id,
            tags=tags,
            metadata=metadata,
            python_model=str(Path(__file__).with_name("pyfunc.py")),
            artifacts={"model": str(model), "code": str(code), "settings": str(settings)},
            # Given an input schema, MLflow would refuse None and drop columns with other headers.
            signature=ModelSignature(None, outputs, params),
            pip_requirements=bundle.requirements(),
        )
    return str(logged.model_uri)


def _bundle(used: list[list[str]], sources: dict[str, PluginSource]) -> tuple["Bundle", list[str]]:
    """The code, and the plugins that it lacks."""
    bundle = Bundle()
    unbundled = []
    bundle.add_product()
    for kind, name in used:
        key = f"{kind} {name}"
        installed = (entry.plugin.name for entry in default_registry().entries(kind))
        is_built_in = key not in sources and name in installed
        if not is_built_in and not bundle.add_plugin(sources.get(key)):
            unbundled.append(key)
    return bundle, unbundled


def _outputs(folder: Path, dataset: Dataset, timestamps: bool) -> Schema:
    path = table_file(folder, "forecast")
    header = list(pd.read_csv(path, nrows=0)) if path.suffix == ".csv" else read_schema(path).names
    numbers = header[2 : len(header) - len(dataset.keys) - timestamps]
    rows = {
        "unique_id": [series.id for series in dataset.series],
        "ds": dataset.calendars[0].labels(np.zeros(len(dataset.series), dtype=np.int64)),
    }
    example = labelled(pd.DataFrame(rows | dict.fromkeys(numbers, 0.0)), dataset, timestamps)
    summed_over = {key.name for key in dataset.keys} if dataset.hierarchy else set()
    return Schema(
        [
            ColSpec(_type_of(cells), name, required=name not in summed_over)
            for name, cells in example.items()
        ]
    )


def _type_of(cells: pd.Series) -> str:
    """MLflow has no categories, so a categorical column has the type of its values."""
    values = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else cells
    return _TYPES.get(pd.api.types.infer_dtype(values), "string")


class Bundle:
    """The archive has two folders for `sys.path`: product/ and plugins/."""

    def __init__(self) -> None:
        self.classes: list[str] = []
        """The third-party plugins, as "module:class"."""
        self._files: dict[str, Path] = {}  # by their names in the archive
        self._packages: set[str] = set()  # the archive's folders that need an __init__.py
        self._libraries: set[str] = set()
        self._distributions = {DISTRIBUTION}  # those that have been dealt with
        self._roots: dict[str, Path] = {}  # where the top-level modules that may be copied lie
        self._installed_roots: set[str] = set()  # those of them that a distribution provides

    def add_product(self) -> None:
        for package in filter(None, map(place_of, PACKAGES)):
            self._files |= {f"product/{name}": file for name, file in files_in(package)}
        self._add_requirements(distribution(DISTRIBUTION))

    def add_plugin(self, source: PluginSource | None) -> bool:
        """Returns whether the plugin's code could be found."""
        if not source or not source["path"] or not Path(source["path"]).exists():
            return False
        root = Path(source["path"])
        module = source["module"]
        if root.is_file():
            module = re.sub(r"\W", "_", module)
        self._roots[module.partition(".")[0]] = root
        if source["distribution"]:
            self._installed_roots.add(module.partition(".")[0])
            self._add_distribution(source["distribution"])
        self._add_module(module)
        self.classes.append(f"{module}:{source['qualname']}")
        return True

    def add_libraries(self, modules: set[str]) -> None:
        """Require the installed packages that provide these top-level modules."""
        libraries = modules - sys.stdlib_module_names - set(PACKAGES) - self._roots.keys()
        for library in libraries:
            for name in self._providers.get(library, ()):
                self._add_distribution(name)

    def requirements(self) -> list[str]:
        """Pinned to what is installed, but for a local label such as +cpu, which no index has."""
        return [f"{name}=={version(name).partition('+')[0]}" for name in sorted(self._libraries)]

    def write(self, path: Path) -> None:
        with ZipFile(path, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name, file in self._files.items():
                archive.write(file, name)
            # An empty one stands in for each that the plugins do not use.
            for name in {f"{package}/__init__.py" for package in self._packages} - set(self._files):
                archive.writestr(name, "")
            for name, text in _DIST_INFO.items():
                archive.writestr(f"product/tsforecast_hpo-{VERSION}.dist-info/{name}", text)

    @cached_property
    def _providers(self) -> Mapping[str, list[str]]:
        return packages_distributions()  # slow: it reads every installed package

    def _add_module(self, dotted: str) -> None:
        """Copy the module that holds a name such as package.module.function, and its imports."""
        top, *parts = dotted.split(".")
        root = self._roots[top]
        module, file = _module_holding(root, top, parts)
        if file is None:
            return
        is_compiled = file.name.endswith(tuple(EXTENSION_SUFFIXES))
        if root.is_dir():
            name = f"plugins/{top}/{file.relative_to(root).as_posix()}"
        else:
            name = f"plugins/{file.name}" if is_compiled else f"plugins/{top}.py"
        if name in self._files:
            return
        self._files[name] = file
        self._packages |= {folder.as_posix() for folder in Path(name).parents[:-2]}
        if is_compiled:
            return
        nodes = list(_nodes(ast.parse(file.read_bytes())))
        package = module if file.stem == "__init__" else module.rpartition(".")[0]
        used = set(_used_names(nodes, package))
        self.add_libraries({each.partition(".")[0] for each in used})
        for each in used:
            if each.partition(".")[0] in self._roots:
                self._add_module(each)
        if top in self._installed_roots and root.is_dir():
            self._add_data_files(root, nodes)

    def _add_data_files(self, root: Path, nodes: list[ast.AST]) -> None:
        """Copy the package's other files whose names the module spells out."""
        texts = (node.value for node in nodes if isinstance(node, ast.Constant))
        named = {text.rpartition("/")[2] for text in texts if isinstance(text, str)}
        for name, file in files_in(root):
            if file.name in named and file.suffix != ".py":
                self._files[f"plugins/{name}"] = file

    def _add_distribution(self, name: str) -> None:
        """Require it, unless it provides plugins. Then its modules may be copied instead."""
        name = canonicalize_name(name)
        if name in self._distributions:
            return
        self._distributions.add(name)
        installed = distribution(name)
        entry_points = installed.entry_points.select(group=GROUP)
        if not entry_points:
            self._libraries.add(name)
            return
        # An editable install lists none of its modules, but its entry points name some.
        modules = [entry_point.module for entry_point in entry_points]
        modules += [file.parts[0] for file in installed.files or () if file.suffix == ".py"]
        for top in {module.partition(".")[0] for module in modules}:
            root = place_of(top) if top and not top.startswith("__") else None
            if root:
                self._roots.setdefault(top, root)
                self._installed_roots.add(top)
        self._add_requirements(installed)

    def _add_requirements(self, installed: Distribution) -> None:
        for requirement in map(Requirement, installed.requires or ()):
            if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
                self._add_distribution(requirement.name)


def _module_holding(root: Path, top: str, parts: list[str]) -> tuple[str, Path | None]:
    """The name and the file of the innermost module on the way from `top` along `parts`."""
    if root.is_file():
        return top, root
    for length in range(len(parts), -1, -1):
        path = root.joinpath(*parts[:length])
        files = [path / "__init__.py"]
        if length:
            files += [path.with_name(path.name + suffix) for suffix in all_suffixes()]
        found = next((file for file in files if file.is_file()), None)
        if found or path.is_dir():
            return ".".join([top, *parts[:length]]), found
    return top, None


def _nodes(node: ast.AST) -> Iterator[ast.AST]:
    """The code that an importer can reach. A dotted name, such as a.b.c, is one node."""
    yield node
    if isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", ast.unparse(node)):
        return
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.If) and ast.unparse(node.test) in _NOT_ON_IMPORT:
        children = [*node.orelse]
    for child in children:
        yield from _nodes(child)


def _used_names(nodes: list[ast.AST], package: str) -> Iterator[str]:
    """The full dotted names that a module of `package` imports."""
    depth = len(package.split(".")) if package else 0  # a relative import goes no higher
    imported = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names if not alias.asname}
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= depth:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
    # After `import a.b`, the name a.c is at hand too.
    for node in nodes:
        if isinstance(node, ast.Attribute):
            dotted = ast.unparse(node)
            if re.fullmatch(r"[\w.]+", dotted) and dotted.partition(".")[0] in imported:
                yield dotted
