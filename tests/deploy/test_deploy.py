import json
import shutil
import subprocess

import httpx
import kubernetes_validate
import pytest
import yaml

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
from tests.support.problems import LECTURE, STRONG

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


@needs("promtool")
def test_the_alerts_fire_on_the_services_own_series(http, tmp_path):
    http.post("/validate", json=STRONG)
    exposed, rules = http.get("/metrics").text, yaml.safe_load((DEPLOY / "alerts.yaml").read_text())
    expressions = " ".join(rule["expr"] for rule in rules["groups"][0]["rules"])
    words = expressions.translate(str.maketrans("()[{", "    ")).split()
    assert all(f"\n{word}{{" in exposed for word in words if word.startswith("ambifix_"))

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
