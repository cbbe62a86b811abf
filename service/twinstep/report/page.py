"""From answers and sections to one HTML file. Every value is escaped, and the page may load nothing."""

import gzip
from base64 import b64encode
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from twinstep import __version__
from twinstep.files.saving import write_atomically
from twinstep.wording import printable


@dataclass(frozen=True)
class Heading:
    title: str
    facts: list[str]
    notes: list[str]


def write(path: Path, template: str, heading: Heading, **content: Any) -> None:
    scripts = [_text("plotly", "package_data/plotly.min.js"), _text(__package__, "assets/report.js")]
    hashes = " ".join(f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'" for script in scripts)
    frame = {
        "version": __version__,
        "policy": f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {hashes}",
        "style": Markup(_text(__package__, "assets/report.css")),
        "scripts": map(Markup, scripts),
    }
    write_atomically(path, part(template, heading=heading, **frame, **content).encode(errors="backslashreplace"))


def part(template: str, **content: Any) -> Markup:
    return Markup(_environment().get_template(f"{template}.html").render(**content))


def packed(parts: Iterable[Markup]) -> str:
    """Parts for the page to unpack when one is asked for. They are much alike, so they shrink about tenfold."""
    buffer = BytesIO()
    with gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=4, mtime=0) as file:
        for each in parts:
            file.write(each.encode(errors="backslashreplace") + b"\0")
    return b64encode(buffer.getvalue()).decode()


def _text(package: str | None, name: str) -> str:
    assert package is not None
    return files(package).joinpath(name).read_text(encoding="utf-8")


def _legible(value: Any) -> Any:
    """Control characters are spelt out, so that a name cannot hide itself or turn the text after it around."""
    return printable(value) if type(value) is str else value


def _in_script(json: str) -> Markup:
    return Markup(json.replace("<", "\\u003c"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("twinstep.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_legible,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters["in_script"] = _in_script
    return environment
