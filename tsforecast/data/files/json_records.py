"""Read JSON: a list of records, one record a line, an object of columns, or a list of numbers."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, quote
from tsforecast.data.files.delimited import block_of
from tsforecast.data.files.structure import find_structure
from tsforecast.data.files.table import Table, check_shape
from tsforecast.data.files.trimming import trim

_MAX_DEPTH = 5


def read_json(content: bytes, notes: list[str]) -> Table:
    try:
        table = _table(_parse(content.decode()), notes, 0)
    except json.JSONDecodeError as error:
        raise InputError(f"The JSON is not valid on line {error.lineno}: {error.msg}.") from error
    except (RecursionError, UnicodeEncodeError) as error:
        raise InputError("The JSON is nested too deeply, or holds invalid characters.") from error
    notes.append("Read JSON.")
    table.row_noun = "record"
    return table


def _parse(text: str) -> Any:
    # Numbers stay text, to be read like those of any other file.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents = []
    position = 0
    while (position := _next_document(text, position)) < len(text):
        document, position = decoder.raw_decode(text, position)
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _next_document(text: str, position: int) -> int:
    while position < len(text) and text[position].isspace():
        position += 1
    return position


def _table(document: Any, notes: list[str], depth: int) -> Table:
    if not document or depth > _MAX_DEPTH or not isinstance(document, list | dict):
        raise InputError('The JSON holds no records such as [{"date": "2024-01", "value": 1}].')
    if isinstance(document, dict):
        return _from_object(document, notes, depth)
    if all(isinstance(item, dict) for item in document):
        return _from_records(document)
    if all(isinstance(item, list) for item in document):
        rows = [[_cell(item) for item in row] for row in document]
        structure = find_structure(rows[:500])
        block = block_of(rows[structure.start :], list(range(structure.start + 1, len(rows) + 1)))
        return trim(Table([], block.columns, block.lines), structure, None, notes)
    if len(document) == 2 and isinstance(document[0], dict) and isinstance(document[1], list):
        return _table(document[1], notes, depth + 1)  # An API's page header, then its records.
    return _from_columns({"value": document})


def _from_object(document: dict[str, Any], notes: list[str], depth: int) -> Table:
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        header, rows = document["columns"], document["data"]
        if isinstance(header, list) and isinstance(rows, list):
            if not all(isinstance(row, list) and len(row) == len(header) for row in rows):
                raise InputError("Each row of the JSON's 'data' needs a cell for each column.")
            columns = {str(name): [row[at] for row in rows] for at, name in enumerate(header)}
            index = document.get("index")
            return _from_columns(({"index": index} if isinstance(index, list) else {}) | columns)
    nested = {name: item for name, item in document.items() if isinstance(item, list | dict)}
    if not nested:
        return _from_columns({"time": list(document), "value": list(document.values())})
    lists = {name: item for name, item in nested.items() if isinstance(item, list) and item}
    flat = {name: item for name, item in lists.items() if not isinstance(item[0], list | dict)}
    if flat and len(flat) == len(lists):
        return _from_columns(flat)
    objects = {name: item for name, item in nested.items() if isinstance(item, dict) and item}
    inner = list(objects.values())
    if len(inner) == len(document) > 1 and inner[0].keys() == inner[1].keys():
        if any(key[:1].isdigit() for key in inner[0]) and not next(iter(objects))[:1].isdigit():
            keys = list(dict.fromkeys(key for item in inner for key in item))
            columns = {name: [item.get(key) for key in keys] for name, item in objects.items()}
            return _from_columns({"index": keys} | columns)
        return _from_records([{"index": name} | item for name, item in objects.items()])
    tables = [name for name in lists if name not in flat]
    if len(tables) > 1:
        raise InputError(f"The JSON holds several lists of records: {names(tables)}. Keep one.")
    name = tables[0] if tables else max(nested, key=lambda name: len(str(nested[name])))
    notes.append(f"The records are under {quote(name)}.")
    return _table(nested[name], notes, depth + 1)


def _from_records(records: list[dict[str, Any]]) -> Table:
    if any(isinstance(item, dict) for item in records[0].values()):
        records = [_flattened(record) for record in records]
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_shape(len(records), len(keys))
    return _from_columns({key: [record.get(key) for record in records] for key in keys})


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, item in record.items():
        if isinstance(item, dict):
            flat |= {f"{key}.{name}": inner for name, inner in _flattened(item).items()}
        else:
            flat[key] = item
    return flat


def _from_columns(columns: dict[str, list[Any]]) -> Table:
    lengths = {len(cells) for cells in columns.values()}
    if len(lengths) != 1:
        raise InputError("The JSON needs columns, all of one length.")
    arrays = [pa.array(map(_cell, cells), pa.string()) for cells in columns.values()]
    return Table([name.strip() for name in columns], arrays, np.arange(1, lengths.pop() + 1))


def _cell(item: object) -> str:
    return "" if item is None else str(item).strip()
