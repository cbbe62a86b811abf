import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

import twinstep
from tests.conftest import require
from twinstep.cli.main import main
from twinstep.config.loading import examples


def validator(kind):
    schema = json.loads(CliRunner().invoke(main, ["schema", kind]).stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_config_schema_takes_every_example_and_refuses_mistakes():
    schema = validator("config")
    for path in examples().values():
        schema.validate(json.loads(json.dumps(config := tomllib.loads(path.read_text(encoding="utf-8")), default=str)))
    assert not schema.is_valid(config | {"polcy": {}})
    assert not schema.is_valid(config | {"goal": "most"})
    assert not schema.is_valid({key: value for key, value in config.items() if key != "period"})


def test_the_decision_schema_takes_real_decisions_and_refuses_damaged_ones():
    def cost(x, inputs, rng):
        return ((x["order"] - inputs["demand"].sample(5)[:, None]) ** 2).sum()

    decisions = twinstep.replay(
        cost,
        [{"demand": value} for value in (3, 5, 4)],
        decision={"order": {"low": 0, "high": 9, "size": 2}},
        inputs={"demand": {"family": "normal"}},
        period={"count": 1},
    )
    schema = validator("decision")
    for decision in decisions:
        schema.validate(record := json.loads(decision.to_json()))
    assert decisions[0].theta == {"demand": None}
    assert not schema.is_valid(record | {"period": "3"})
    assert not schema.is_valid({key: value for key, value in record.items() if key != "format"})


def test_bash_completes_commands_and_options():
    require(shutil.which("bash"), "no bash")
    script = """
    eval "$(twinstep completion bash)"
    offer() {
        COMP_WORDS=(twinstep "$@") COMP_CWORD=$# COMPREPLY=()
        _twinstep_completion twinstep
        echo "${COMPREPLY[@]}"
    }
    offer ini
    offer replay --wor
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.stdout.split() == ["init", "--workers"], done.stderr


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_the_other_shells_get_their_own_script(shell):
    assert f"_TWINSTEP_COMPLETE={shell}_complete" in CliRunner().invoke(main, ["completion", shell]).stdout
