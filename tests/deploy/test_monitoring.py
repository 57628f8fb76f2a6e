import json
import shutil
from pathlib import Path

import yaml

from tests.deploy.rendering import objects, run
from tests.server.keda.peers import debian_tool


def test_each_alert_fires_when_it_should_and_not_before(tmp_path):
    promtool, (rules,) = debian_tool("promtool"), objects("overlays/monitoring", "PrometheusRule")
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules["spec"]))
    cases = Path(shutil.copy(Path(__file__).with_name("alert_cases.yaml"), tmp_path))
    run(promtool, "check", "rules", "--lint-fatal", tmp_path / "rules.yaml")
    run(promtool, "test", "rules", cases)
    assert all(rule["alert"] in cases.read_text() for group in rules["spec"]["groups"] for rule in group["rules"])


def test_the_dashboards_queries_parse(tmp_path):
    promtool, (dashboard,) = debian_tool("promtool"), objects("overlays/monitoring", "ConfigMap")
    queries = [
        each["expr"] for panel in json.loads(dashboard["data"]["queuecast.json"])["panels"] for each in panel["targets"]
    ]
    rules = [{"record": f"r{n}", "expr": text.replace("$__rate_interval", "2m")} for n, text in enumerate(queries)]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump({"groups": [{"name": "dashboard", "rules": rules}]}))
    assert f"SUCCESS: {len(queries)} rules found" in run(promtool, "check", "rules", tmp_path / "rules.yaml")
