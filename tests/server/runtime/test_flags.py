import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from click.testing import CliRunner

from queuecast_cli.serve import serve
from queuecast_server.limits import Limits
from queuecast_server.runtime.settings import Address, Settings


def parsed(*arguments):
    return serve.make_context("serve", list(arguments)).params


def test_every_setting_and_limit_has_a_flag_and_a_variable():
    names = {field.name for field in (*fields(Settings), *fields(Limits))} - {"limits"}
    assert {option.name for option in serve.params} == names
    for option in serve.params:
        assert option.envvar == "QUEUECAST_" + option.opts[0][2:].upper().replace("-", "_")


def test_the_docs_list_every_flag():
    text = (Path(__file__).parents[3] / "docs/server.md").read_text()
    assert {option.opts[0] for option in serve.params} <= set(re.findall(r"`(--[a-z-]+)", text))


def test_the_defaults_are_on_loopback():
    assert (str(parsed()["listen"]), str(parsed()["metrics_listen"])) == ("127.0.0.1:50051", "127.0.0.1:9464")


def test_a_flag_beats_its_variable(monkeypatch):
    monkeypatch.setenv("QUEUECAST_MAX_STATIONS", "7")
    assert (parsed()["stations"], parsed("--max-stations", "8")["stations"]) == (7, 8)


@pytest.mark.parametrize(
    ("flag", "text", "value"),
    [
        ("--cache-bytes", "0", 0),
        ("--cache-bytes", "1.5KiB", 1536),
        ("--cache-bytes", "64Mi", 64 * 1024 * 1024),
        ("--cache-bytes", "2 GB", 2_000_000_000),
        ("--grace", "2min", 120),
        ("--listen", "[::1]:80", Address("::1", 80)),
        ("--log-level", "DEBUG", "debug"),
    ],
)
def test_values_have_units(flag, text, value):
    assert parsed(flag, text)[flag[2:].replace("-", "_")] == value


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        *[("--listen", text) for text in ("50051", ":50051", "localhost", "localhost:65536", "::1:80", "http://a:1")],
        *[("--max-message-bytes", text) for text in ("12", "-1", "lots", "nan", "1PiB")],
        *[("--deadline", text) for text in ("0", "inf", "soon", "-1s")],
        *[("--workers", text) for text in ("0", "1.5", "100000")],
        ("--log-level", "loud"),
    ],
)
def test_a_bad_value_is_named_with_its_flag(flag, text):
    result = CliRunner().invoke(serve, [flag, text], catch_exceptions=False)
    assert result.exit_code == 2
    assert flag in result.stderr and text in result.stderr


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "queuecast_cli", "serve", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--max-work" in result.stdout
    assert "numba" not in result.stderr and "numpy" not in result.stderr
