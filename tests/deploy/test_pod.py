"""The server as the rendered Deployment starts it. Only addresses and mount points are changed, to local ones."""

import json
import re
import shlex
from urllib.parse import urlsplit

import grpc
import pytest

from tests.deploy.rendering import ROOT, TOOLS, objects, pod_of, run
from tests.server.keda.peers import Keda, fake_prometheus, vector
from tests.server.runtime.test_security import issue


@pytest.fixture(scope="module")
def mounts(tmp_path_factory):
    """A folder for each volume, by its name."""
    folder = tmp_path_factory.mktemp("volumes")
    (tls := folder / "tls").mkdir()
    authority = issue(tls, "ca")
    issue(tls, "tls", authority), issue(tls, "client", authority)
    for certificate in list(tls.glob("*.pem")):
        certificate.rename(certificate.with_suffix(".crt"))
    (folder / "models").mkdir()
    for name, text in objects("overlays/keda", "ConfigMap")[0]["data"].items():
        (folder / "models" / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def prometheus():
    with fake_prometheus() as fake:
        yield fake


@pytest.fixture(scope="module")
def pods(start_module_server, mounts, prometheus):
    def start(target):
        container = pod_of(target)[1]
        command, *flags = (re.sub(r"0\.0\.0\.0:\d+", "127.0.0.1:0", each) for each in container["args"])
        assert command == "serve"
        env = {each["name"]: each["value"] for each in container.get("env", ())}
        for mount in container.get("volumeMounts", ()):
            env = {name: text.replace(mount["mountPath"], str(mounts / mount["name"])) for name, text in env.items()}
        if url := env.get("QUEUECAST_PROMETHEUS"):
            env["QUEUECAST_PROMETHEUS"] = url.replace(urlsplit(url).netloc, prometheus.address)
        return start_module_server(*flags, env=env, wait=False)

    started = {target: start(target) for target in ("overlays/keda", "overlays/all")}
    for server in started.values():
        server.wait_for("serving")
    return started


@pytest.mark.parametrize("target", ["overlays/keda", "overlays/all"])
def test_the_probes_and_the_scrape_pass(pods, target):
    probes = [pod_of(target)[1][f"{kind}Probe"]["httpGet"] for kind in ("startup", "readiness", "liveness")]
    for each in probes + objects("overlays/monitoring", "ServiceMonitor")[0]["spec"]["endpoints"]:
        assert (each["port"], pods[target].get(each["path"])[0]) == ("metrics", 200)


def test_the_shop_scales_over_mutual_tls_and_monitoring_can_show_it(pods, mounts, prometheus):
    server = pods["overlays/all"]
    triggers = [each["spec"]["triggers"][0]["metadata"] for each in objects("overlays/all", "ScaledObject")]
    files = [(mounts / "tls" / name).read_bytes() for name in ("ca.crt", "client.key", "client.crt")]

    def replicas(shoppers, orders):
        prometheus.answers[triggers[0]["populationQuery.shoppers"]] = lambda _: (200, vector(shoppers))
        prometheus.answers[triggers[0]["rateQuery.orders"]] = lambda _: (200, vector(orders))
        with Keda(server.address, grpc.ssl_channel_credentials(*files)) as keda:
            return {each["station"]: keda.replicas(each) for each in triggers}

    assert replicas("0", "0") == {"web": 2, "app": 2}
    # The utilization law, with 2,400 / 8.2 to 2,400 / 8.1 pages a second: web needs 2.5 replicas and app 3.6.
    assert replicas("2400", "20") == {"web": 3, "app": 4}
    assert server.metric("queuecast_scaler_unmet") == 0
    replicas("0", "200")  # The database, which does not scale, would need 18 cores of its 16.
    assert server.metric("queuecast_scaler_unmet") == 2

    watched = "".join(path.read_text() for path in (ROOT / "deploy/components/monitoring").iterdir())
    served = set(re.findall(r"^\w+", server.get("/metrics")[1], re.MULTILINE))
    assert set() < set(re.findall(r"(\w+)\{\s*job=", watched)) - {"up"} <= served


def buf_curl(guide, server):
    """The guide's own command."""
    (command,) = re.findall(r"^buf curl .*?(?=\n```)", (ROOT / "docs" / guide).read_text(), re.MULTILINE | re.DOTALL)
    _, *arguments = shlex.split(command.replace("\\\n", "").replace("127.0.0.1:50051", server.address))
    return json.loads(run(TOOLS / "buf", *arguments))


def test_the_call_with_no_python_in_it(pods):
    """Eight calls a second of 0.25 s take 0.25 / (1 − 2 / replicas) s, which is 0.5 s with four."""
    assert buf_curl("deploying.md", pods["overlays/keda"])["allocations"] == [{"station": "api", "count": 4}]


def test_trying_a_trigger_by_hand(pods):
    assert buf_curl("autoscaling.md", pods["overlays/keda"])["metricValues"][0]["metricValue"] == "4"
