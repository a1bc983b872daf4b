"""The decoding of text files, in which only a few characters may show the encoding."""

import pytest

from acfem import InputError
from acfem.formats.text import read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("rows", [0, 100_000])
@pytest.mark.parametrize(
    ("line", "encoding"),
    [
        *(("x = \u22121.5 # \u00c5", encoding) for encoding in UNICODE),
        *(("c11;\u20131,5;\u00c5", encoding) for encoding in [*UNICODE, "cp1252"]),
    ],
)
def test_a_few_special_characters_are_read_as_written(line, encoding, rows, tmp_path):
    text = "1.0 2.0\n" * rows + line + "\n"
    (path := tmp_path / "file").write_bytes(text.encode(encoding))
    assert read_text(path) == text


def test_every_line_ending_is_read(tmp_path):
    (path := tmp_path / "file").write_bytes(b"a\r\nb\rc\r\r\nd\r\re\n\x1a")
    assert read_text(path) == "a\nb\nc\nd\n\ne\n\x1a"


def test_zero_bytes_are_accepted_only_in_padded_lines(tmp_path):
    (path := tmp_path / "file").write_bytes(b"title".ljust(80, b"\0") + b"\n" + b"1.0 2.0\n" * 20)
    assert read_text(path, padded_lines=1).split() == ["title", *["1.0", "2.0"] * 20]
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)
