"""Open a file, decompress it, and detect its format from its content."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote
from tsforecast._base.notes import Level, note
from tsforecast.data.files.delimited import join_blocks, split_text
from tsforecast.data.files.folders import ParquetFolder
from tsforecast.data.files.frames import read_arrow, read_memory, read_parquet
from tsforecast.data.files.json_records import read_json
from tsforecast.data.files.stacked import only_table
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.files.text_encoding import to_utf8
from tsforecast.data.files.workbook import choose_part, read_workbook
from tsforecast.data.spec import DataSpec

_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_MAX_NESTING = 3  # archives within archives; one may hold itself


def read_file(spec: DataSpec, base: Path) -> Table:
    """Read the spec's file into a table, and note each decision."""
    folder = ParquetFolder.at(spec.path, base)
    if folder:
        return only_table(read_memory(folder), spec)
    content = _content(str(spec.path), base)
    has_parts = False
    try:
        for _ in range(_MAX_NESTING):
            has_parts |= content.startswith(b"PK")
            content = _unpacked(content, spec)
    except _DAMAGED as error:
        raise InputError(f"The packed file is damaged, cut short or locked: {error}") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, spec)
    if spec.sheet is not None and not has_parts:
        note(
            f"{option('sheet')} has no effect, as the file has no sheets.",
            code="unused-option",
            level=Level.WARNING,
        )
    if content.startswith(b"PAR1"):
        return only_table(read_parquet(content), spec)
    if content.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return only_table(read_arrow(content), spec)
    if content.startswith((b"%PDF", b"\x89PNG", b"\x89HDF", b"\x93NUMPY", b"SQLite format")):
        raise InputError("This is not a table. Save it as CSV, Excel, Parquet or JSON records.")
    content = to_utf8(content, spec.encoding)
    if content.startswith(b"```"):
        content = re.sub(rb"(?m)^```\w*$", b"", content)
    if re.match(rb"\s*<(!doctype|html|\?xml|table)", content, re.IGNORECASE):
        raise InputError("This is a web page or XML, not a table. Download it as CSV or Excel.")
    if re.match(rb'\s*(\{\s*["}]|\[\s*([\[\]{"]|(-?[\d.eE+-]+|null|NaN)\s*,))', content):
        return only_table(read_json(content), spec)
    split = split_text(content, spec)
    del content  # Free the bytes, since joining the blocks copies every cell.
    return join_blocks(split, spec)


def _content(path: str, base: Path) -> bytes:
    if path == "-":
        return _read_limited(sys.stdin.buffer)
    try:
        file = base / Path(path).expanduser()
        check_size(file.stat().st_size, "bytes")
        with file.open("rb") as stream:
            return _read_limited(stream)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the data file {str(base / path)!r}: {cause}.") from error


def _read_limited(stream: Any) -> bytes:
    whole = io.BytesIO()
    for piece in iter(lambda: stream.read(2**22), b""):
        check_size(whole.tell() + len(piece), "bytes")
        whole.write(piece)
    return whole.getvalue()


def _unpacked(content: bytes, spec: DataSpec) -> bytes:
    for magic, opener in _DECOMPRESSORS.items():
        if content.startswith(magic):
            with opener(io.BytesIO(content)) as stream:
                return _read_limited(stream)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), "bytes")
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return content
        name = _choose_member(archive.namelist(), spec)
        note(f"Read {quote(name)} from the zip archive.", code="archive", level=Level.DETAIL)
        with archive.open(name) as stream:
            return _read_limited(stream)


def _choose_member(entries: list[str], spec: DataSpec) -> str:
    files = [name for name in entries if not re.search(r"/$|^__MACOSX|(^|/)\.", name)]
    if spec.sheet is not None:
        return choose_part(files, spec.sheet)
    likely = [name for name in files if not re.search(r"(?i)metadata|readme|licen[cs]e", name)]
    if len(likely) != 1:
        raise InputError(
            f"The zip archive holds {names(files, 20) or 'no file'}. Choose with {option('sheet')}."
        )
    return likely[0]
