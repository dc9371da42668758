"""From the bytes of a text file to its lines, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

from obsfilt._base.errors import InputError, warn
from obsfilt._base.limits import MAX_LINE_LENGTH

CHUNK_BYTES = 2**18

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls)",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac-roman"),
    *("cp932", "gbk", "cp949", "big5"),
)
# Python's csv module on Windows ends lines with CR CR LF when it is used carelessly.
_LINE_END = re.compile(r"\r\r\n|\r\n?")


def detect_encoding(head: bytes, form: str, expected: Sequence[str] = ()) -> str:
    """The encoding of a file in the given `form` that begins with `head`.

    Numbers read the same in every code page, so only the words `expected` can tell them apart.
    """
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for signature, kind in _BINARY_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}, not text; save it as {form}")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in head[:1024]:
        raise InputError(f"this is a binary file, not text; save it as {form}")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "utf-8-sig" if head.startswith(codecs.BOM_UTF8) else _code_page(head, expected)
    return "utf-8-sig"


def _code_page(head: bytes, expected: Sequence[str]) -> str:
    def matches(encoding: str) -> int:
        text = head.decode(encoding, "replace").casefold()
        return sum(word.casefold() in text for word in expected)

    encoding = max(_CODE_PAGES, key=matches)
    warn(f"the text is not UTF-8, so it is read as {encoding}; this does not affect the numbers")
    return encoding


def line_batches(head: bytes, stream: BinaryIO, encoding: str) -> Iterator[list[str]]:
    """The lines of `head` and then of `stream`, without their ends, a chunk at a time."""
    decoder = _decoder(encoding)
    chunk, unfinished = head, ""
    while chunk or unfinished:
        try:
            text = unfinished + decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise InputError(f"the text is not in {encoding}: {error}") from None
        # A CR at the end of a chunk may be part of a line end that the next chunk completes.
        held = len(text[-2:]) - len(text[-2:].rstrip("\r")) if chunk else 0
        *lines, unfinished = split_lines(text[: len(text) - held])
        unfinished += "\r" * held
        if len(unfinished) > MAX_LINE_LENGTH:
            raise InputError(f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
        if not chunk and unfinished:
            lines, unfinished = [*lines, unfinished], ""
        if lines:
            yield lines
        chunk = chunk and stream.read(CHUNK_BYTES)


def split_lines(text: str) -> list[str]:
    """The text, split at any kind of line end."""
    if "\r" in text:
        text = _LINE_END.sub("\n", text)
    return text.removeprefix("\ufeff").split("\n")


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"0".decode(encoding, "replace")  # refuses codecs that are not for text, such as "hex"
        return codecs.getincrementaldecoder(encoding)("replace")
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding; try utf-8 or cp1252") from None
