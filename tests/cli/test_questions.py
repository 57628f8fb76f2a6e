"""The subcommands beside solve and sweep."""

import json
from pathlib import Path

import pytest
from pytest import approx

import queuecast


def test_bounds(columns):
    table = columns("bounds closed.yaml")
    assert table["min_throughput"][0] <= 0.8 + 1e-12 <= table["max_throughput"][0] + 2e-12
    assert table["saturation_load"] == approx([2])


def test_states(columns):
    line = "states closed.yaml --state repair=0 --state Repair=1"
    assert columns(line)["probability"] == approx([0.2, 0.4])
    assert columns(f"{line} --seen-by machines")["probability"] == approx([0.5, 0.5])  # The arrival theorem.


def test_an_aggregated_model_solves_to_the_same_answer(run, columns):
    # Three equal queues with three jobs: the throughput is N / (N + M - 1).
    classes = [{"name": "jobs", "population": 3, "demands": dict.fromkeys("abc", 1)}]
    Path("ring.json").write_text(json.dumps({"stations": [{"name": name} for name in "abc"], "classes": classes}))
    run("aggregate ring.json --station a --station b --name both -o small.yaml")
    table = columns("solve small.yaml")
    assert set(table["station"]) == {None, "both", "c"}
    assert table["throughput"][0] == approx(3 / 5)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ("--max-response-time 150ms", 3),  # 1 / (10 - 8 / n) is 167 ms with two, and 136 ms with three.
        ("--max-response-time calls.p95=400ms", 4),  # ln 20 times that: 409 ms with three, and 374 ms with four.
        ("--max-response-time 400ms --percentile 95", 4),
        ("--max-response-time 150ms --scale web,servers,cost=2", 2),  # M/M/2 takes 119 ms.
        ("--max-utilization web=15%", 6),
    ],
)
def test_plan(columns, options, count):
    table = columns(f"plan open.yaml {options}")
    assert (table["planned"], table["feasible"]) == ([count], ["true"])


def test_an_objective_out_of_reach_is_an_answer(run):
    text = run("plan open.yaml --max-response-time 50ms").stdout
    assert "NO PLAN meets the objectives" in text
    assert "Unmet: " in text


def test_headroom(run, columns):
    assert columns("headroom open.yaml --max-response-time 1s")["load"] == approx([9], rel=1e-5)
    assert "NO LOAD meets" in run("headroom open.yaml --max-response-time 50ms").stdout


def test_calibrate_writes_the_model_that_explains_the_table(run):
    rows = "".join(f"09:{rate:02};{rate};{2.5 * rate}%\n".replace(".", ",") for rate in range(1, 21))
    Path("seen.csv").write_text("Zeit;calls rps;Web CPU\n" + rows, "utf-16")
    assert "25 ms" in run("calibrate open.yaml seen.csv -o fitted.yaml").stdout
    assert queuecast.load("fitted.yaml").classes[0].demands["web"].service_time == approx(0.025)


def test_batch_solves_every_combination_and_a_bad_case_fails_alone(columns):
    table = columns("batch open.yaml --vary calls.arrival_rate=8,12 --vary web.replicas=1,2", 1)
    assert table["response_time"] == [approx(1 / 2), approx(1 / 6), None, approx(1 / 4)]
    assert [error is not None for error in table["error"]] == [False, False, True, False]


def test_batch_goes_on_past_a_file_that_cannot_be_read(run):
    results = json.loads(run("batch absent.yaml closed.yaml --json", 1).stdout)["results"]
    assert "cannot read it" in results[0]["error"]["message"]
    assert results[1]["response"]["solution"]["classes"][0]["throughput"] == approx(0.8)


def test_check_gives_all_faults_of_all_files(run):
    Path("bad.yaml").write_text(Path("open.yaml").read_text().replace("fcfs", "fcfs, servers: 0").replace("100", "-1"))
    Path("worse.yaml").write_text("colour: red")
    result = run("check bad.yaml closed.yaml worse.yaml", 1)
    assert result.stdout == "closed.yaml: valid, with 1 station and 1 class\n"
    places = [line.split()[0] for line in result.stderr.removeprefix("Error:").splitlines()]
    assert places == ["bad.yaml:3:", "bad.yaml:8:", "worse.yaml:1:"]


def test_convert_goes_both_ways(run):
    run("convert open.yaml -o open.json")
    assert json.loads(Path("open.json").read_text())["classes"][0]["arrival_rate"] == 8
    assert queuecast.load("open.json") == queuecast.load("open.yaml")
    assert run("convert closed.yaml").stdout == Path("closed.yaml").read_text()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("plan open.yaml", 2, "give an objective"),
        ("plan open.yaml --max-response-time cals=1s", 1, "Error: --max-response-time cals=1s: "),
        ("plan open.yaml --max-utilization 70", 2, "write such as 0.7 or 70%"),
        ("plan open.yaml --max-utilization 70% --scale wbe", 1, "Error: --scale wbe: "),
        ("plan open.yaml --max-utilization 70% --scale web,mx=3", 2, "did you mean 'max=N'?"),
        ("states closed.yaml --state repair", 2, "write such as web=2,db=1"),
        ("states closed.yaml --state repiar=1", 1, "Error: --state repiar=1: "),
        ("calibrate - -", 2, "only one of"),
        ("convert open.yaml -o absent/model.yaml", 1, "cannot write absent/model.yaml"),
        ("convert open.yaml -o model.jmva", 1, "written as YAML or JSON"),
    ],
)
def test_a_failure_names_the_option(run, line, status, words):
    assert words in run(line, status).stderr
