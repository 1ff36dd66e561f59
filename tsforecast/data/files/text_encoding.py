"""Detect a text file's encoding, and convert it to UTF-8 with Unix line ends."""

import codecs
import re

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["gb18030", "cp932", "cp949", "big5", "cp1251", "cp1252", "cp1250"]


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = encoding or _unicode_form(content)
    if encoding is None and not content.isascii():
        encoding = "utf-8" if _decodes(content, "utf-8") else _code_page(content, notes)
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


def _code_page(content: bytes, notes: list[str]) -> str:
    """Guess the encoding of text that is not Unicode, and note the guess."""
    sample = b"\n".join(
        dict.fromkeys(
            re.findall(rb"[^\n,;\t\"]{0,40}[\x80-\xff][^\n,;\t\"]*", _non_ascii_lines(content))
        )
    )
    encoding = _likely_code_page(sample)
    if encoding is None:
        return "utf-8"  # Decoding will fail, with an error that names the line.
    example = sample.split(b"\n")[0].decode(encoding, errors="replace")
    notes.append(
        f"The file is not UTF-8, and was read as {encoding}, which gives {quote(example)}. If "
        f"that is garbled, set {option('encoding')}."
    )
    return encoding


def _non_ascii_lines(content: bytes) -> bytes:
    """The first lines that are not ASCII."""
    lines: list[bytes] = []
    high, position = re.compile(rb"[\x80-\xff]"), 0
    while len(lines) < 200 and (found := high.search(content, position)):
        position = content.find(b"\n", found.start()) + 1 or len(content)
        lines.append(content[content.rfind(b"\n", 0, found.start()) + 1 : position][:2000])
    return b"\n".join(lines)


def _likely_code_page(sample: bytes) -> str | None:
    # A few headers are too little for a statistical detector, so test two common cases first:
    # Western text has lone accents among ASCII letters, and Chinese mostly uses GB2312 level 1.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    paired = sum(len(run) for run in runs if len(run) > 1) / sum(map(len, runs))
    within_words = re.search(rb"[a-z]{2}[\x80-\xff]{2}[a-z]", sample)
    if max(map(len, runs)) <= 2 and (paired < 0.7 or within_words) and _decodes(sample, "cp1252"):
        return "cp1252"
    if _decodes(sample, "gbk"):
        letters = [letter.encode("gbk") for letter in sample.decode("gbk") if not letter.isascii()]
        common = [pair for pair in letters if 0xA1 <= pair[0] <= 0xD7 and pair[-1] >= 0xA1]
        if len(common) >= 0.8 * len(letters):
            return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return None if best is None else best.encoding
