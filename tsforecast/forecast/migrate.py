"""Brings a saved model of an earlier format up to date, as JSON, before the model is built.

A field that a later format added takes its default, so it needs no step here. Format 2 could hold
the parts of format 1 as they were, so each step looks at the part, and not at the format's number.

Two parts of format 1 are other mathematics than today's, and cannot be migrated. They are kept in
`evaluation/intervals/symmetric.py` and in the built-ins' `models/pooled.py`.
"""

import ast
import csv
import io
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from tsforecast.data.time.frequency import IRREGULAR, OBSERVATION, TRADING_DAY
from tsforecast.forecast.serialization import Reader, Writer

Json: TypeAlias = dict[str, Any]

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


def migrate(content: Json, arrays: Mapping[str, np.ndarray], path: Path) -> None:
    """Change `content`, which was read from model.json in the folder `path`, in place."""
    objects = content["objects"]
    dataset = _fields(objects, content["dataset"])
    if "schema" not in dataset:
        dataset["schema"] = _added(objects, "schema", _schema_from(dataset["notes"]["tuple"]))
    # Until format 3, `time_rules` said whether the times were placed as in format 1.
    if content["format"] < 3 and dataset.get("time_rules", 1) == 1:
        _mark_gapless_calendars(objects, dataset, Reader(objects, arrays))
        _put_numbered_times_on_one_clock(content, dataset)
    dataset.pop("time_rules", None)
    for each in objects:
        if each.get("saved") == "arima":
            _drop_idle_drift(each["fields"])
    if "forecasts" not in content:
        content["forecasts"] = _forecasts_beside(path)
    if "tuning" not in content:
        content["tuning"] = _added(objects, "tuning", _tuning_beside(path))
    if content.get("updated") and "lineage" not in content:
        updates = {"tuple": [content["arrays_sha256"][:16]]}
        content["lineage"] = _added(objects, "lineage", {"study_data": "", "updates": updates})


def _fields(objects: list[Json], reference: Json) -> Json:
    fields: Json = objects[reference["ref"]]["fields"]
    return fields


def _added(objects: list[Json], tag: str, fields: Json) -> Json:
    """Add a saved object, and return a reference to it."""
    objects.append({"saved": tag, "fields": fields})
    return {"ref": len(objects) - 1}


def _schema_from(notes: Sequence[str]) -> Json:
    """Format 1 kept the columns' roles and formats only as sentences, in these words."""
    text = "\n".join(notes)

    def columns(role: str) -> Json:
        found = re.search(rf"\b{role}: ((?:(?:{_QUOTED})(?:, )?)+)(?! and)", text)
        quoted = re.findall(_QUOTED, found[1]) if found else []
        return {"tuple": [ast.literal_eval(name) for name in quoted]}

    read_as = re.search(r"^(?:Time:|Each row is a series).*?, read (.*?)\.(?: |$)", text, re.M)
    mark = re.search(r"^Took '([.,])' in .* as (the decimal|a thousands) mark", text, re.M)
    decimal = "," if re.search(r"^The decimal mark of .* is a comma", text, re.M) else ""
    if mark and not decimal:
        decimal = "." if (mark[1] == ".") == (mark[2] == "the decimal") else ","
    return {
        "layout": "rows" if "Each row is a series" in text else "",
        "time": columns("Time"),
        "value": columns("Value"),
        "id": columns("Id"),
        "read_as": read_as[1] if read_as else "",
        "decimal": decimal,
    }


def _mark_gapless_calendars(objects: list[Json], dataset: Json, reader: Reader) -> None:
    """A calendar is gapless if its times leave their timetable, or if its frequency says so."""
    for reference in dataset["calendars"]["tuple"]:
        calendar = _fields(objects, reference)
        rule = reader.read(calendar["rule"])
        listed = reader.read(calendar["listed"])
        leaves_slots = rule.kind == "slots" and (rule.between(listed[:-1], listed[1:]) != 1).any()
        calendar["gapless"] = bool(leaves_slots) or rule.name in (IRREGULAR, TRADING_DAY)


def _put_numbered_times_on_one_clock(content: Json, dataset: Json) -> None:
    """Series with whole-number times were lined up at their ends. Line them up by their times."""
    objects = content["objects"]
    all_series = dataset["series"]["tuple"]
    as_fitted = {"tuple": list(all_series)}
    for index, reference in enumerate(dataset["calendars"]["tuple"]):
        calendar = _fields(objects, reference)
        series = _fields(objects, all_series[index])
        listed = objects[calendar["listed"]["ref"]]
        shape = objects[series["clock"]["ref"]]["shape"]
        is_numbered = _fields(objects, calendar["rule"])["kind"] == OBSERVATION.kind
        # Data without a time column lists only its first time.
        if is_numbered and listed["shape"] >= shape:
            objects.append(listed | {"shape": shape})
            clock = {"ref": len(objects) - 1}
            all_series[index] = _added(objects, "series", series | {"clock": clock})
            # A member without a saved state is fitted again on loading, and must come out the same.
            content["training"] = content.get("training") or as_fitted


def _drop_idle_drift(arima: Json) -> None:
    """Format 1 stored a linear drift even where differencing twice removes it, and fitted none."""
    p, d, q, P, D, Q, drift = arima["orders"]["tuple"]
    if drift < d + D:
        arima["orders"] = {"tuple": [p, d, q, P, D, Q, 0]}


def _tuning_beside(path: Path) -> Json:
    """Formats 1 and 2 leave the study and its best point to the run's folder."""
    if path.name == "model":
        with suppress(OSError, KeyError, ValueError):
            best = json.loads((path.parent / "result.json").read_text(encoding="utf-8"))["best"]
            return {
                "study": (path.parent / "study.yaml").read_text(encoding="utf-8"),
                "starts": Writer().write((best["params"],) if "trial" in best else ()),
                "base": str(path.parent.absolute()),
            }
    return {}


def _forecasts_beside(path: Path) -> Json:
    """A model of format 1 holds no forecasts, but its run's folder does, unless that was edited."""
    by_id: dict[str, list[float]] = {}
    if path.name == "model":
        with suppress(OSError, KeyError, TypeError, ValueError, csv.Error):
            text = (path.parent / "forecast.csv").read_text(encoding="utf-8")
            for row in csv.DictReader(io.StringIO(text)):
                by_id.setdefault(row["unique_id"], []).append(float(row["forecast"]))
            return {"dict": by_id}
    return {"dict": {}}
