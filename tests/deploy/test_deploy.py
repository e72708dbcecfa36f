import json
import re
import shutil
import subprocess
import sys

import httpx
import kubernetes_validate
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

import ambifix
from ambifix.rover import DEFAULT_TIMEOUT_MS
from ambifix_service.hosting.settings import Settings
from examples import simulated_residuals
from tests.support.c_client import SOURCES
from tests.support.corpus import PROJECT
from tests.support.load import (
    DEPLOY,
    fail_over,
    in_bursts,
    proxy_for,
    scale_out,
    start_wrk,
    tally,
    write_epochs,
)
from tests.support.problems import LECTURE
from tests.support.server import ForkedServer

MANIFESTS = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())["resources"]


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"{' and '.join(missing)} not installed")


@pytest.mark.parametrize("name", MANIFESTS)
def test_the_manifests_fit_the_kubernetes_schema(name):
    manifest = yaml.safe_load((DEPLOY / "kubernetes" / name).read_text())
    kubernetes_validate.validate(manifest, "1.34", strict=True)
    manifest["spec"]["misspelt"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifest, "1.34", strict=True)


def queries():
    """Those of the alerts, the dashboard and the autoscaler."""
    rules = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]
    panels = json.loads((DEPLOY / "dashboard.json").read_text())["panels"]
    (custom,) = yaml.safe_load((DEPLOY / "prometheus-adapter.yaml").read_text())["rules"]["custom"]
    texts = [rule["expr"] for rule in rules] + [custom["metricsQuery"]]
    texts += [target["expr"] for panel in panels for target in panel["targets"]]
    for placeholder, value in (
        ("$__rate_interval", "1m"),
        ("<<.GroupBy>>", "route"),
        ("<<.LabelMatchers>>", 'route="/track"'),
    ):
        texts = [text.replace(placeholder, value) for text in texts]
    return texts


def test_every_query_names_real_series_and_labels():
    (epoch,) = simulated_residuals.run(1)
    with ForkedServer(env={"AMBIFIX_API_KEYS": "k"}) as server:
        httpx.post(f"{server.url}/track", json=epoch.request, headers={"Authorization": "Bearer k"})
        families = text_string_to_metric_families(httpx.get(f"{server.url}/metrics").text)
    labels = {each.name: each.labels.keys() for family in families for each in family.samples}
    for query in queries():
        selectors = re.findall(r"(ambifix_\w+)(\{[^}]*\})?", query)
        assert selectors
        for name, selector in selectors:
            grouped = re.findall(r"\w+", " ".join(re.findall(r"by \(([^)]*)\)", query)))
            assert {*re.findall(r"(\w+)[!=]", selector), *grouped} <= labels[name], query


@needs("promtool")
def test_every_query_is_valid_promql(tmp_path):
    rules = [{"record": f"query:{i}", "expr": query} for i, query in enumerate(queries())]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump({"groups": [{"name": "a", "rules": rules}]}))
    assert subprocess.run(["promtool", "check", "rules", tmp_path / "all.yaml"]).returncode == 0


def test_the_defaults_agree():
    """An engine's deadline is the longest. The service and the proxy give up before it."""
    c_default = re.search(r"DEFAULT_TIMEOUT_MS (\d+)", (SOURCES / "http.c").read_text())
    proxy_ms = re.search(r"timeout queue (\d+)ms", (DEPLOY / "haproxy.cfg").read_text())
    (slow,) = (query for query in queries() if re.search(r"request_seconds.*> ", query, re.DOTALL))
    assert int(c_default[1]) == DEFAULT_TIMEOUT_MS
    assert int(proxy_ms[1]) < Settings().max_lag_ms < DEFAULT_TIMEOUT_MS
    assert 1e3 * float(slow.rpartition(">")[2]) < Settings().max_lag_ms


def test_the_image_is_tagged_with_the_packages_version():
    kustomization = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())
    assert kustomization["images"][0]["newTag"] == ambifix.__version__
    assert f"ambifix:{ambifix.__version__}" in (DEPLOY / "compose.yaml").read_text()


def test_the_pod_monitor_and_the_autoscaler_name_what_exists():
    def read(name):
        return yaml.safe_load((DEPLOY / name).read_text())

    pod = read("kubernetes/deployment.yaml")["spec"]["template"]
    monitor = read("kubernetes/pod-monitor.yaml")["spec"]
    assert monitor["selector"]["matchLabels"] == pod["metadata"]["labels"]
    assert (
        monitor["podMetricsEndpoints"][0]["port"]
        == pod["spec"]["containers"][0]["ports"][0]["name"]
    )
    # Kubernetes never scales down while a metric is missing, so the default needs no adapter.
    metrics = read("kubernetes/autoscaler.yaml")["spec"]["metrics"]
    assert [metric["type"] for metric in metrics] == ["Resource"]
    (patch,) = read("kubernetes-with-adapter/kustomization.yaml")["patches"]
    scaled_on = yaml.safe_load(patch["patch"])[0]["value"]["pods"]["metric"]["name"]
    assert scaled_on == read("prometheus-adapter.yaml")["rules"]["custom"][0]["name"]["as"]


@needs("promtool")
def test_the_alerts_fire(tmp_path):
    series = [
        {"series": f'ambifix_requests_total{{route="/fix", status="{status}"}}', "values": values}
        for status, values in ((200, "0+600x10"), (503, "0+60x10"))
    ]
    firing = {"exp_labels": {"severity": "critical"}}
    firing["exp_annotations"] = {"summary": "Over 1% of requests are shed. Add replicas."}
    down = firing | {"exp_annotations": {"summary": "No replica answers."}}
    checks = [
        {"eval_time": "8m", "alertname": "AmbifixOverloaded", "exp_alerts": [firing]},
        {"eval_time": "8m", "alertname": "AmbifixFaults", "exp_alerts": []},
        {"eval_time": "8m", "alertname": "AmbifixDown", "exp_alerts": []},
        {"eval_time": "20m", "alertname": "AmbifixDown", "exp_alerts": [down]},
    ]
    cases = [{"interval": "1m", "input_series": series, "alert_rule_test": checks}]
    plan = {"rule_files": [str(DEPLOY / "alerts.yaml")], "tests": cases}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan))
    assert subprocess.run(["promtool", "test", "rules", tmp_path / "plan.yaml"]).returncode == 0


def test_the_load_test_sends_on_the_second_and_checks_the_answers(server, tmp_path):
    bodies = write_epochs(tmp_path / "bodies", 19)
    bodies.write_text(bodies.read_text() + json.dumps(LECTURE | {"id": "2,3"}))
    counts = in_bursts(f"{server.url}/par", bodies, rovers=20, seconds=1)
    assert [counts[name] for name in ("ok", "wrong", "shed", "lost")] == [19, 1, 0, 0]


@needs("wrk")
def test_the_script_for_wrk_notices_a_wrong_answer(server, tmp_path):
    (tmp_path / "bodies").write_text(json.dumps(LECTURE | {"id": "2,3"}))
    counts = tally(start_wrk(f"{server.url}/fix", tmp_path / "bodies", seconds=1, connections=1))
    assert counts["wrong"] == counts["ok"] > 0


@needs("haproxy", "wrk")
def test_behind_the_proxy_no_request_is_lost_to_a_kill_or_a_restart(tmp_path):
    counts = fail_over(write_epochs(tmp_path / "epochs.jsonl", 100), pause=1.5, pause_ms=30)
    assert counts["ok"] > 100
    assert [counts[name] for name in ("lost", "shed", "other", "wrong")] == [0, 0, 0, 0]


@needs("haproxy")
def test_the_proxy_hides_the_metrics_however_they_are_spelt(server):
    with proxy_for(server, server) as proxy, httpx.Client(base_url=proxy.url) as http:
        paths = ["/metrics", "/%6Detrics", "/metrics/", "/metrics?a", "/healthz"]
        assert [http.get(path).status_code for path in paths] == [404] * 4 + [200]


@needs("haproxy", "wrk")
def test_a_new_replica_takes_its_share_of_kept_alive_connections(tmp_path):
    share, counts = scale_out(
        write_epochs(tmp_path / "e", 20), seconds=3, pause_ms=50, max_connection_age_s=1
    )
    assert share > 0.2
    assert [counts[name] for name in ("lost", "shed", "other", "wrong")] == [0, 0, 0, 0]


def test_the_load_test_drives_track_with_memory(server, tmp_path):
    script = PROJECT / "deploy/load/epochs.py"
    lines = subprocess.check_output([sys.executable, script, "--satellites=8"]).splitlines()
    assert all(json.loads(line)["memory"] for line in lines)
    (tmp_path / "bodies").write_bytes(b"\n".join(lines))
    counts = in_bursts(f"{server.url}/track", tmp_path / "bodies", rovers=10, seconds=1)
    assert (counts["ok"], counts["wrong"]) == (10, 0)
