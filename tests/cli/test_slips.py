"""A slip on the command line gets the way out."""

import pytest
from click.testing import CliRunner

from twinstep.cli.main import main


def test_a_misspelt_command_suggests_the_nearest():
    result = CliRunner().invoke(main, ["repaly"])
    assert result.exit_code == 2
    assert 'Did you mean "replay"?' in result.stderr


@pytest.mark.parametrize(("name", "content"), [("sales.csv", b"date,chicken\n"), ("sales.xlsx", b"PK\x03\x04\x81")])
def test_a_stream_in_place_of_the_config_is_pointed_out(name, content, tmp_path):
    (stream := tmp_path / name).write_bytes(content)
    result = CliRunner().invoke(main, ["replay", str(stream), "newsvendor"])
    assert result.exit_code == 2
    assert "Give the TOML config first" in result.stderr


@pytest.mark.parametrize("given", ["shop", "."])
def test_a_config_without_its_ending_or_by_its_folder_is_suggested(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop.toml").touch()
    assert 'Did you mean "shop.toml"?' in CliRunner().invoke(main, ["replay", given, "-"]).stderr


def test_an_invisible_space_in_a_config_is_named(tmp_path):
    (config := tmp_path / "shop.toml").write_text('simulator =\xa0"ems"', encoding="utf-8")
    assert "no-break spaces" in CliRunner().invoke(main, ["replay", str(config), "-"]).stderr
