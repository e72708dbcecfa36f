"""Clients generated from the schema compile, and make the README's call."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ambifix_service.api.examples import EXAMPLES
from tests.support.corpus import PROJECT

HERE, SCHEMA = Path(__file__).parent, PROJECT / "openapi/openapi.json"
LIBRARIES = ("jackson-annotations", "jackson-core", "jackson-databind", "jakarta-annotation-api")
JARS = [Path(f"/usr/share/java/{name}.jar") for name in LIBRARIES]
NODE_PACKAGES = ["openapi-typescript@7.10.1", "openapi-fetch@0.15.0", "typescript@5.9.3"]
EXPECTED = "true 5 -3"
needs_java = pytest.mark.skipif(not shutil.which("javac"), reason="no JDK is installed")


def output_of(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout.strip()


def generate(language, folder, *options):
    generator = Path(sys.executable).with_name("openapi-generator-cli")
    output_of(generator, "generate", "-g", language, "-i", SCHEMA, "-o", ".", *options, cwd=folder)


@needs_java
@pytest.mark.skipif(not all(map(Path.exists, JARS)), reason="Debian's Jackson is not installed")
def test_java(server, tmp_path):
    """It posts with the JDK's own HttpClient, which asks for an upgrade to HTTP/2."""
    generate("java", tmp_path, "-p", "library=native,openApiNullable=false,useJakartaEe=true")
    # Debian has no Jackson module for dates. The schema has none, so its set-up is taken out.
    dates = "RFC3339JavaTimeModule", "RFC3339InstantDeserializer"
    sources = [each for each in tmp_path.glob("src/main/**/*.java") if each.stem not in dates]
    for source in sources:
        lines = source.read_text().splitlines(keepends=True)
        source.write_text("".join(line for line in lines if "JavaTimeModule" not in line))
    path = ":".join(map(str, ["classes", *JARS]))
    options = "-encoding", "UTF-8", "-cp", path, "-d", "classes"
    output_of("javac", *options, *sources, HERE / "Call.java", cwd=tmp_path)
    assert output_of("java", "-cp", path, "Call", server.url, cwd=tmp_path) == EXPECTED


@needs_java
def test_python(server, tmp_path):
    generate("python", tmp_path)
    shutil.copy(HERE / "call.py", tmp_path)
    assert output_of(sys.executable, "call.py", server.url, cwd=tmp_path) == EXPECTED


@pytest.mark.skipif(not shutil.which("npm"), reason="Node.js is not installed")
def test_typescript(server, tmp_path):
    (tmp_path / "package.json").write_text(json.dumps({"type": "module", "private": True}))
    (example,) = EXAMPLES["/rtk"].values()
    source = (HERE / "call.ts").read_text().replace("OBSERVATIONS", json.dumps(example))
    (tmp_path / "call.ts").write_text(source.replace("URL", server.url))
    output_of("npm", "install", "--no-audit", "--no-fund", *NODE_PACKAGES, cwd=tmp_path)
    output_of("npx", "openapi-typescript", SCHEMA, "-o", "schema.d.ts", cwd=tmp_path)
    options = "--strict", "--skipLibCheck", "--target", "es2022", "--module", "nodenext"
    output_of("npx", "tsc", *options, "call.ts", cwd=tmp_path)
    assert output_of("node", "call.js", cwd=tmp_path) == f"{EXPECTED}\n50.00"
