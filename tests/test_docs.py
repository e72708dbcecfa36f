"""The examples in the docs must print what they say."""

import doctest
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ambifix_service.hosting.settings import described
from tests.support.corpus import PROJECT

PAGES = [*sorted(PROJECT.glob("*.md")), *sorted((PROJECT / "docs").glob("*.md"))]


def pages_with(marker):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if marker in p.read_text()], ids=lambda p: p.name
    )


def text_of(page, server):
    return page.read_text().replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")


def rounded(output):
    """The last digits of a float depend on the processor."""
    if not output.startswith("{"):
        return output.strip()
    return json.loads(output, parse_float=lambda digits: f"{float(digits):.8g}")


@pages_with(">>>")
def test_python_examples(page, server):
    examples = doctest.DocTestParser().get_doctest(text_of(page, server), {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pages_with("```console")
def test_shell_examples(page, server, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    text = text_of(page, server).replace("/tmp/", f"{tmp_path}/")
    for command, expected in re.findall(
        r"```console\n\$ ((?:curl |ambifix |D=).*)\n([^`]*)```", text
    ):
        if "| jq" in command and not shutil.which("jq"):
            pytest.skip("jq is not installed")
        output = subprocess.check_output(
            command, shell=True, cwd=PROJECT, env=os.environ | {"PATH": path}, text=True
        )
        assert rounded(output) == rounded(expected)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pages_with("](")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchor in anchors_of(target), path


@pages_with("pos2-")
def test_rtklib_takes_each_setting_that_a_page_names(page, tmp_path):
    rtklib = pytest.importorskip("pyrtklib5")
    saved = tmp_path / "all.conf"
    rtklib.saveopts(str(saved), "w", "", rtklib.sysopts[0])
    known = set(re.findall(r"^[\w-]+", saved.read_text(), re.MULTILINE))
    named = set(re.findall(r"\b(?:pos[12]|ant[12]|out|stats|misc|file)-\w+", page.read_text()))
    assert named - known == set()


def test_every_setting_is_documented():
    page = (PROJECT / "docs/operations.md").read_text().replace(",", "")
    for setting in described():
        assert f"| `--{setting.name.replace('_', '-')}` | {setting.default} |" in page
