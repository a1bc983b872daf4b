"""Reads and decodes the text files of users. All readers use these functions."""

import gzip
import re
import zlib
from pathlib import Path

from acfem.errors import InputError

MAX_FILE_BYTES = 512 * 2**20
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_ASCII_REPLACEMENTS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a")
)
_D_EXPONENT = re.compile(r"(?<![\w.])([-+]?(?:\d+\.?\d*|\.\d+))[dD]([-+]?\d+)(?![\w.])")
_BARE_EXPONENT = re.compile(r"(?<![\w.])([-+]?\d*\.\d+)([-+]\d{3})(?![\w.])")  # Fortran drops the E of 1.0E-100


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return the content of a file, decompressed if it is gzipped. A size above `max_bytes` raises an InputError."""
    if not path.is_file():
        raise InputError(f"{path}: {'this is not a file' if path.exists() else 'no such file'}. Check the path.")
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Copy the file again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MB. Is it the right file?")
    return data


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252 into text with Unix line endings. Binary data keeps its zeros."""
    import chardet  # it loads slowly, and `acfem --help` does not need it

    encoding = chardet.detect(data, max_bytes=MAX_FILE_BYTES, include_encodings=_ENCODINGS)["encoding"]
    return re.sub("\r(\r?\n)?", "\n", data.decode(encoding or "cp1252", errors="replace"))


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES, padded_lines: int = 0) -> str:
    """Return the decoded text of a file. A binary file raises an InputError.

    Fortran may pad a line with zero bytes. In the first `padded_lines`, they are read as spaces.
    """
    text = decode(read_bytes(path, max_bytes))
    if "\0" in text.split("\n", padded_lines)[-1]:
        raise InputError(f"{path}: this is not a text file. Check the path, or save it as plain text.")
    return text.replace("\0", " ")


def normalise_numbers(text: str) -> str:
    """Return the text with ASCII minus signs and spaces, and with Fortran's exponents written with an e."""
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_ASCII_REPLACEMENTS)
    return _BARE_EXPONENT.sub(r"\1e\2", _D_EXPONENT.sub(r"\1e\2", text))


def comma_hint(text: str) -> str:
    """Return advice for an error message if the text seems to have a decimal comma, and otherwise ""."""
    return " Write decimals with a point, not a comma." if re.search(r"\d,\d", text) else ""
