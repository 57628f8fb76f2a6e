"""An exporter, a real Prometheus that scrapes it, the server, and a client that calls in KEDA's order."""

import json
import socket
import subprocess
import time
from types import SimpleNamespace

import pytest

from tests.server.keda.peers import API_TRIGGER, Keda, debian_tool, http_server

TRIGGER = API_TRIGGER | {"rateQuery": 'sum(rate(requests_total{reporter="destination"}[1s]))'}


@pytest.fixture(scope="module")
def traffic():
    """A counter that grows at `rate`, reported by both ends as Istio does. Its samples carry their own time."""
    state = SimpleNamespace(rate=0, total=0.0, at=int(1000 * time.time()), up=True)

    def get(_):
        now = int(1000 * time.time())
        state.total, state.at = state.total + state.rate * (now - state.at) / 1000, now
        lines = [f'requests_total{{reporter="{end}"}} {state.total} {now}\n' for end in ("source", "destination")]
        return (200, "".join(lines).encode()) if state.up else (503, b"")

    with http_server(get) as state.address:
        yield state


@pytest.fixture(scope="module")
def prometheus(traffic, tmp_path_factory):
    program, folder = debian_tool("prometheus"), tmp_path_factory.mktemp("prometheus")
    job = {"job_name": "api", "scrape_interval": "200ms", "static_configs": [{"targets": [traffic.address]}]}
    (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen([program, *flags, "--log.level=warn"], cwd=folder) as process:
        yield SimpleNamespace(url=f"http://{address}", process=process)
        process.kill()


def test_replicas_follow_the_load(start_server, models, prometheus, traffic):
    server = start_server("--models", models, "--prometheus", prometheus.url, "--prometheus-step", "200ms")
    with Keda(server.address) as keda:

        def wait_for(outcome):
            server.wait_until(lambda: time.sleep(0.1) or outcome(keda.outcome(TRIGGER)))

        wait_for(lambda found: found == (1, False))
        for traffic.rate, replicas in (7, 4), (39, 20), (11, 6):
            wait_for(lambda found, replicas=replicas: found == (replicas, True))
        assert keda.cycle(API_TRIGGER | {"rateQuery": "20 + 1"}) == (11, True)

        for query, words in {
            "sum(rate(misspelt_total[1m]))": "no series",
            "requests_total": "2 series",
            "requests_total[1m]": "'matrix'",
            '"7"': "'string'",
            "0 / 0": "'NaN'",
            "vector(1) / 0": "'+Inf'",
            "-1": "'-1'",
            "sum(": "parse error",
        }.items():
            for rpc in "GetMetrics", "IsActive":
                assert words in keda.error(rpc, API_TRIGGER | {"rateQuery": query})[1]

        traffic.up = False
        wait_for(lambda found: "no series" in str(found))
        prometheus.process.kill()
        prometheus.process.wait()
        assert keda.error("GetMetrics", TRIGGER)[0] == "UNAVAILABLE"
        assert keda.call("GetMetricSpec", TRIGGER).metricSpecs[0].targetSize == 1
