"""The three kinds of starter, and writing one without harm to what is there."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tomllib import loads
from typing import Any

import msgspec

from twinstep.config.files import FileSettings
from twinstep.config.loading import examples
from twinstep.config.validation import suggestion, validate
from twinstep.errors import ConfigError, FileError
from twinstep.problem import Problem
from twinstep.starter import templates
from twinstep.starter.proposal import Proposal, propose
from twinstep.study.synthetic import stream

CONFIG, MODEL, STREAM = "twinstep.toml", "model.py", "stream.csv"
_PERIODS = 20


@dataclass(frozen=True)
class Starter:
    """Files by name, and what to tell the user about them."""

    files: dict[str, str]
    reasons: list[str] = field(default_factory=list)

    def write(self, folder: Path) -> None:
        if taken := [name for name in self.files if (folder / name).exists() or (folder / name).is_symlink()]:
            raise FileError(f"{folder / taken[0]}: exists already, so nothing was written. Choose another folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in self.files.items():
                (folder / name).write_text(text, encoding="utf-8", newline="")
        except OSError as error:
            raise FileError(f"{folder}: cannot be written: {error.strerror}. Choose another folder.") from None


def plain_starter() -> Starter:
    config = templates.HEAD.substitute(low=0, high=100) + templates.SAMPLE_STREAM + templates.TAIL
    problem = Problem(validate(loads(config), CONFIG, Path.cwd()), lambda x, inputs, rng, **settings: 0.0)
    records = [
        {"date": row["date"][:10], "sold": round(row["sold"])} for row in stream(problem, _PERIODS, problem.config.seed)
    ]
    return Starter({CONFIG: config, MODEL: templates.SIMULATOR.substitute(input='"demand"'), STREAM: _csv(records)})


def example_starter(name: str) -> Starter:
    """A copy of a bundled example, source included, so that it can be edited."""
    if name not in examples():
        raise ConfigError(f'--example must name a bundled example; got "{name}". {suggestion(name, list(examples()))}')
    path = examples()[name]
    config = path.read_text(encoding="utf-8")
    problem = Problem(validate(loads(config), name, path.parent))
    model = path.with_name(f"{problem.config.simulator.replace('-', '_')}.py").read_text(encoding="utf-8")
    config = re.sub(r'^simulator = "[^"]*"', f'simulator = "{MODEL}:simulator"', config, count=1, flags=re.MULTILINE)
    return Starter({CONFIG: config, MODEL: model, STREAM: _csv(list(stream(problem, _PERIODS, problem.config.seed)))})


def starter_from(path: str, settings: FileSettings) -> Starter:
    """A config for the user's own file, and a simulator that runs on one of its columns."""
    proposal = propose(path, settings)
    config = templates.HEAD.substitute(low=_value(proposal.low), high=_value(proposal.high))
    config += _tables(proposal, settings) + templates.TAIL
    model = templates.SIMULATOR.substitute(input=_value(proposal.demand))
    return Starter({CONFIG: config, MODEL: model}, proposal.reasons)


def _tables(proposal: Proposal, settings: FileSettings) -> str:
    tables = [(f"inputs.{name}", each.keys, each.reason) for name, each in proposal.inputs.items()]
    tables += [("stream", proposal.stream, ""), ("period", proposal.period, "")]
    tables += [("file", settings.model_dump(exclude_unset=True) | proposal.file, "")]
    return "".join(_table(*table) for table in tables if table[1])


def _table(name: str, keys: Mapping[str, Any], comment: str) -> str:
    lines = [f"[{name}]" + (f"   # {comment}" if comment else "")]
    return "\n" + "\n".join([*lines, *(f"{key} = {_value(value)}" for key, value in keys.items())]) + "\n"


def _value(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for the delete character."""
    return msgspec.json.encode(value).decode().replace("\x7f", "\\u007f")


def _csv(records: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    fields = dict.fromkeys(name for record in records for name in record)
    writer = csv.DictWriter(text, fields, lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()
