"""Telling a file's format from its content."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO

from twinstep.errors import FileError
from twinstep.files.blocks import Block, Reading
from twinstep.files.delimited import read_delimited
from twinstep.files.objects import read_json_lines, read_json_values
from twinstep.files.source import Source, whole_lines
from twinstep.files.workbooks import read_workbook

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an xls workbook of the old kind, or one with a password. Save it as xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd. Pipe it in: zstd -dc FILE | twinstep replay CONFIG -",
    b"%PDF-": "is a PDF. Export the table as CSV",
    b"SQLite format 3": "is an SQLite database. Export the table as CSV",
    rb".{257}ustar[ \0]": "is a tar archive. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a": "is a 7z or RAR archive. Unpack it first",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b": "is XML or HTML. Save it as xlsx or CSV",
    b"ARROW1": "is an Arrow file. Save it as Parquet",
}
_PREAMBLE = re.compile(rb"(?:\s+|(?://|#|```)[^\n]*\n)*")
_ARRAY_OR_SPREAD_OBJECT = re.compile(rb"\[\s*(?:[{\]]|\Z)|\{[ \t]*\n")
_JSON_LINE = re.compile(rb"^[ \t\x1e]*\{", re.MULTILINE)


def read_blocks(source: Source, reading: Reading, closing: ExitStack) -> Iterator[Block]:
    head = source.peek(512)
    if head.startswith(b"PK\x03\x04"):
        return _read_zip(source.seekable_file(closing), reading, closing)
    if head.startswith(b"PAR1\x15"):
        from twinstep.files.frames import read_parquet

        return read_parquet(source.seekable_file(closing), reading)
    for magic, complaint in _UNREADABLE.items():
        if re.match(magic, head, re.DOTALL):
            raise FileError(f"{reading.name}: {complaint}.")
    return _read_text(source, reading)


def _read_zip(file: IO[bytes], reading: Reading, closing: ExitStack) -> Iterator[Block]:
    """A workbook, or an archive of one file."""
    try:
        archive = closing.enter_context(zipfile.ZipFile(file))
    except zipfile.BadZipFile:
        return read_workbook(file, reading)
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.|^__MACOSX/", name)]
    if "[Content_Types].xml" in names:
        return read_workbook(file, reading)
    if "mimetype" in names:
        raise FileError(f"{reading.name}: is an OpenDocument file. Save the table as xlsx or CSV.")
    if len(names) != 1:
        raise FileError(f"{reading.name}: is a zip archive of {len(names)} files. Unpack it, and give one of them.")
    try:
        member = Source(closing.enter_context(archive.open(names[0])), closing)
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise FileError(f"{reading.name}: cannot be unpacked: {error}. Unpack it first.") from None
    if member.peek(4) == b"PK\x03\x04":  # never another archive, which might hold itself
        return read_workbook(member.seekable_file(closing), reading)
    return read_blocks(member, reading, closing)


def _read_text(source: Source, reading: Reading) -> Iterator[Block]:
    encoding = source.encoding(reading.settings.encoding)
    reading.encoding_known = encoding != "utf-8" or reading.settings.encoding is not None
    pieces = source.pieces(encoding)
    first = next(pieces)
    while not first.last and not _content(first.data):
        more = next(pieces)
        first = more._replace(data=first.data + more.data)
    content = _content(first.data)
    if not content:
        return iter(())
    pieces = chain([first], pieces)
    if _ARRAY_OR_SPREAD_OBJECT.match(content):
        return read_json_values(pieces, reading)
    lines = whole_lines(pieces, reading.record_bytes)
    named_json = re.search(r"\.(jsonl|ndjson)(\.\w+)?$", source.name, re.IGNORECASE) and _JSON_LINE.search(content)
    if (
        named_json
        or re.match(rb'\{\s*["}]', content)
        or 2 * len(_JSON_LINE.findall(content)) > content.count(b"\n") > 1
    ):
        return read_json_lines(lines, reading)
    return read_delimited(lines, reading)


def _content(data: bytes) -> bytes:
    """The start of the text, after any comments. A header that starts with # is still content."""
    preamble = _PREAMBLE.match(data, 0, 1 << 16)
    return data[preamble.end() if preamble else 0 :][: 1 << 14] or data.strip()[: 1 << 14]
