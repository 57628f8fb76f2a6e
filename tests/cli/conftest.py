"""Two models whose answers are known in closed form, in a folder of their own."""

import csv
import io
import os
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from queuecast_cli.main import main

# M/M/1 at 80% utilization: the response time is exponential with mean 1 / (10 - 8) s.
OPEN = """\
name: api
stations:
  - {name: web, discipline: fcfs}
classes:
  - name: calls
    arrival_rate: 8
    demands:
      web: 100ms
"""
# Palm's machine repair with equal times: P(k broken) is proportional to 1 / (N - k)!, here 0.2, 0.4 and 0.4.
CLOSED = """\
name: workshop
stations:
  - {name: repair}
classes:
  - name: machines
    population: 2
    think_time: 1s
    demands:
      repair: 1s
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in [name for name in os.environ if name.startswith("QUEUECAST_")]:
        monkeypatch.delenv(variable)
    Path("open.yaml").write_text(OPEN)
    Path("closed.yaml").write_text(CLOSED)
    (tmp_path / "examples").symlink_to(Path(__file__).parents[2] / "examples")


@pytest.fixture
def run():
    """Runs a command line in this process, and checks its exit status."""

    def invoke(line, status=0, stdin=None):
        result = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def columns(run):
    """A command's CSV by column, with numbers as numbers and empty cells as None."""

    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    def read(line, status=0):
        header, *rows = csv.reader(io.StringIO(run(f"{line} --csv", status).stdout))
        return {name: [cell(row[index]) for row in rows] for index, name in enumerate(header)}

    return read
