"""The one place where users' text files are decoded."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from acfem.errors import InputError

MOST_BYTES = 512 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a")
)
_FORTRAN = re.compile(r"(?<![\w.])([-+]?(?:\d+\.?\d*|\.\d+))[dD]([-+]?\d+)(?![\w.])")
_BARE_EXPONENT = re.compile(r"(?<![\w.])([-+]?\d*\.\d+)([-+]\d{3})(?![\w.])")  # Fortran drops the E of 1.0E-100


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    if not path.is_file():
        raise InputError(f"{path}: {'this is not a file' if path.exists() else 'no such file'}. Check the path.")
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(most + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Copy the file again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if len(data) > most:
        raise InputError(f"{path}: larger than the limit of {most // 2**20} MB. Is it the right file?")
    return data


def decode(data: bytes) -> str | None:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252; None for binary data."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:400]
    if encoding == "utf-8-sig" and 0.3 * len(head) < head.count(0) <= 0.5 * len(head) + 1:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return None if "\0" in text else re.sub("\r+\n|\r", "\n", text)


def read_text(path: Path, most: int = MOST_BYTES) -> str:
    if (text := decode(read_bytes(path, most))) is None:
        raise InputError(f"{path}: this is not a text file. Check the path, or save it as plain text.")
    return text


def normalise_numbers(text: str) -> str:
    """With ASCII minus signs and spaces, and with E for Fortran's exponents."""
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_PLAIN)
    return _BARE_EXPONENT.sub(r"\1e\2", _FORTRAN.sub(r"\1e\2", text))


def comma_hint(text: str) -> str:
    """A sentence on decimal commas if the text seems to have one."""
    return " Write decimals with a point, not a comma." if re.search(r"\d,\d", text) else ""
