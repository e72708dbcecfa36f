import json
import shutil
import subprocess
import sys

import jsonschema
import pytest
from playwright.sync_api import expect, sync_playwright

from ambifix_service.api.openapi import document
from ambifix_service.api.routes import ROUTES
from tests.support.corpus import PROJECT


def test_the_stored_schema_is_current(http):
    stored = json.loads((PROJECT / "openapi/openapi.json").read_text())
    assert http.get("/openapi.json").json() == stored, "Run: make openapi"


@pytest.mark.parametrize("path", [route.path for route in ROUTES])
def test_the_examples_work_and_fit_the_schema(http, path):
    operation, components = (
        document()["paths"][path]["post"],
        {"components": document()["components"]},
    )
    request = operation["requestBody"]["content"]["application/json"]
    answer = operation["responses"]["200"]["content"]["application/json"]["schema"]
    for example in request["examples"].values():
        jsonschema.validate(example["value"], request["schema"] | components)
        response = http.post(path, json=example["value"])
        assert response.status_code == 200
        assert '"error"' not in response.text
        jsonschema.validate(response.json(), answer | components)


def test_schemathesis_finds_no_500_and_no_answer_outside_the_schema(server, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance"
    options = f"--checks {checks} --seed 1 --max-examples 40 --phases examples,coverage,fuzzing"
    options += " --suppress-health-check all --generation-database none --request-timeout 90"
    # Rarer garbage collection saves it a seventh of its time.
    code = "import gc; gc.set_threshold(100_000); import schemathesis.cli as c; c.schemathesis()"
    command = [sys.executable, "-c", code, "run", f"{server.url}/openapi.json", *options.split()]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=1200)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "passed" in result.stdout


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_request_can_be_tried_from_the_docs_with_no_internet(server):
    foreign = []

    def only_our_server(route):
        if route.request.url.startswith(server.url):
            route.continue_()
        else:
            foreign.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.route("**/*", only_our_server)
        page.goto(f"{server.url}/docs")
        page.click("#operations-Solving-validate .opblock-summary-control")
        page.click("button.execute")
        expect(page.locator(".live-responses-table")).to_contain_text(
            '"accepted": true', timeout=30_000
        )
    assert foreign == []


def assert_alike(found, shown):
    """Other processors round otherwise, so numbers need only be close, and memory be as long."""
    if isinstance(shown, dict):
        assert found.keys() == shown.keys()
        for name in shown.keys() - {"memory"}:
            assert_alike(found[name], shown[name])
        assert len(found.get("memory", "")) == len(shown.get("memory", ""))
    elif isinstance(shown, list):
        for pair in zip(found, shown, strict=True):
            assert_alike(*pair)
    else:
        assert found == (pytest.approx(shown, 0.01, 1e-6) if type(shown) is float else shown)


@pytest.mark.parametrize("path", [route.path for route in ROUTES])
def test_the_example_of_an_answer_is_true(http, path):
    operation = document()["paths"][path]["post"]
    requests = operation["requestBody"]["content"]["application/json"]["examples"]
    answers = operation["responses"]["200"]["content"]["application/json"]["examples"]
    ((title, shown),) = answers.items()
    assert_alike(http.post(path, json=requests[title]["value"]).json(), shown["value"])
    if path == "/track":
        assert shown["value"]["estimate"]["status"] == "fixed"


def test_track_always_has_an_estimate_and_a_memory():
    required = document()["components"]["schemas"]["TrackedFix"]["required"]
    assert {"estimate", "memory"} <= set(required)
