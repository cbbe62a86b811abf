"""Checks for the blocks that are not run."""

import importlib.util
import json
import re
import shlex
import subprocess
import tomllib

import click
import yaml

from tests.conftest import ROOT
from twinstep.cli.main import main
from twinstep.config.validation import validate
from twinstep.errors import ConfigError

_PROJECT_PATH = re.compile(r"(\./)?(deploy|benchmarks|tests|docs|service|simulators|\.ci)/[\w./-]*")


def check_block(block, folder):
    if block.language == "bash":
        check_shell(block.code)
    elif block.language == "toml":
        check_config(block.code, folder)
    elif block.language == "python":
        compile(block.code, "the block", "exec")
    elif block.language == "json":
        _check_json(block.code)
    elif block.language == "yaml":
        list(yaml.safe_load_all(block.code))
    else:
        assert block.language == "text" or "checked" in block.directives, f"nothing runs {block.language!r} blocks"


def _check_json(code):
    rest = code.strip()
    while rest:
        rest = rest[json.JSONDecoder().raw_decode(rest)[1] :].strip()


def check_config(code, folder):
    """A block is a whole config, or sections that replace or extend the tutorial's."""
    tables, shop = tomllib.loads(code), tomllib.loads((folder / "shop.toml").read_text(encoding="utf-8"))
    try:
        validate(shop | tables, "the block", folder)
    except ConfigError:
        validate(_merged(shop, tables), "the block", folder)


def _merged(under, over):
    both = {key: _merged(under[key], over[key]) for key in under if isinstance(over.get(key), dict)}
    return under | over | both if isinstance(under, dict) else over


def check_shell(code):
    subprocess.run(["bash", "-n"], input=code, text=True, check=True)
    for words in _commands(code):
        for word in words:
            assert not _PROJECT_PATH.fullmatch(word) or (ROOT / word).exists(), f"the project has no {word}"
        program = words[0].rpartition("/")[2]
        if program == "twinstep":
            _check_arguments(words[1:])
        elif program == "make":
            subprocess.run(["make", "--dry-run", *words[1:]], cwd=ROOT, stdout=subprocess.DEVNULL, check=True)
        elif program.startswith("python") and words[1:2] == ["-m"]:
            assert importlib.util.find_spec(words[2]), f"there is no module {words[2]}"
        if "pip" in " ".join(words[:3]) and "install" in words:
            _check_extras(words)


def _commands(code):
    """The words of each simple command, without assignments and redirections."""
    for line in code.replace("\\\n", " ").splitlines():
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words, redirected = [], False
        for word in [*lexer, ";"]:
            if word in (";", "|", "&", "&&", "||", "(", ")"):
                yield from [words] if words else []
                words, redirected = [], False
            elif word[:1] in ("<", ">"):
                words, redirected = words[:-1] if words[-1:] == ["2"] and not redirected else words, True
            elif not redirected and (words or not re.match(r"\w+=|sudo$", word)):
                words.append(word)


def _check_arguments(arguments):
    if "--help" in arguments or "--version" in arguments:
        return
    context = click.Context(main)
    command = main.get_command(context, arguments[0])
    while isinstance(command, click.Group):
        arguments = arguments[1:]
        command = command.get_command(context, arguments[0])
    assert command is not None, f"twinstep has no command {arguments[0]}"
    try:
        command.make_context(arguments[0], arguments[1:]).close()
    except click.BadParameter as error:
        if "does not exist" not in error.message and "No such file" not in error.message:
            raise


def _check_extras(words):
    known = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for extras in re.findall(r"\[([\w,]+)\]", " ".join(words)):
        assert set(extras.split(",")) <= known.keys(), f"the project has no extra among {extras}"
