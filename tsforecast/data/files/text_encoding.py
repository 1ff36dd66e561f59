"""Detect a text file's encoding, and convert it to UTF-8 with Unix line ends."""

import codecs
import re

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.notes import note

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The detector names encodings as browsers do, which mean these wider ones by them.
_PYTHON_NAMES = {
    "Big5": "cp950",
    "EUC-KR": "cp949",
    "GBK": "gb18030",
    "Shift_JIS": "cp932",
    "windows-874": "cp874",
}
# The detector goes by words, and takes a lone £ for a Polish letter. These are Windows-1252's
# currency signs, dashes, apostrophe, no-break space and signs of units.
_WESTERN_SIGNS = re.compile(rb"[\x80\xa3\xa5\x96\x97\x92\xa0\xb0\xb2\xb5]|m\xb3")
_SAMPLE_LINES = 200  # that are not ASCII, from which a code page is guessed


def to_utf8(content: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _unicode_form(content)
    if encoding is None and not content.isascii():
        encoding = "utf-8" if _decodes(content, "utf-8") else _code_page(content)
    if encoding is not None:
        content = _decode(content, encoding).encode(errors="replace")
        content = content.replace(codecs.BOM_UTF8, b"")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > 8:
        raise InputError(
            "The file is not text, Excel, Parquet or JSON. If it is text, name its encoding with "
            f"{option('encoding')}."
        )
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return content.replace(b"\0", b"").removesuffix(b"\x1a")


def _unicode_form(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark or the pattern of zero bytes shows it."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 > 10 * head[low::2].count(0):
            return encoding
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} is not valid {encoding}. Name the encoding with {option('encoding')}."
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(f"{option('encoding')}: {quote(encoding)} is not known.") from error


def _code_page(content: bytes) -> str:
    """Guess the encoding of text that is not Unicode, and note the guess."""
    try:
        from chardetng_py import detect
    except ImportError:  # It has no wheels for the newest Python.
        raise InputError(
            f"The file is not UTF-8. Name its encoding, such as cp1252, with {option('encoding')}."
        ) from None
    sample = _non_ascii_lines(content)
    encoding = "cp1252" if _WESTERN_SIGNS.sub(b"", sample).isascii() else detect(sample)
    encoding = _PYTHON_NAMES.get(encoding, encoding)
    cells = re.split(r'[\r\n,;\t"]', sample.decode(encoding, errors="replace"))
    example = next(cell for cell in cells if not cell.isascii())
    note(
        f"The file is not UTF-8, and was read as {encoding}, which gives {quote(example)}. If "
        f"that is garbled, set {option('encoding')}.",
        code="encoding-guessed",
    )
    return encoding


def _non_ascii_lines(content: bytes) -> bytes:
    """The first lines that are not ASCII."""
    lines: list[bytes] = []
    high = re.compile(rb"[\x80-\xff]")
    position = 0
    while len(lines) < _SAMPLE_LINES:
        found = high.search(content, position)
        if found is None:
            break
        position = content.find(b"\n", found.start()) + 1 or len(content)
        lines.append(content[content.rfind(b"\n", 0, found.start()) + 1 : position])
    return b"".join(lines)
