"""The examples in the docs must print what they say."""

import doctest
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ambifix_service.hosting.settings import described
from tests.support.corpus import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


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
        output = subprocess.check_output(
            command, shell=True, cwd=PROJECT, env=os.environ | {"PATH": path}, text=True
        )
        assert rounded(output) == rounded(expected)


@pages_with("](")
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_setting_is_documented():
    page = (PROJECT / "docs/operations.md").read_text().replace(",", "")
    for setting in described():
        assert f"| `--{setting.name.replace('_', '-')}` | {setting.default} |" in page
