"""The service and the clients must work with the lowest versions that we allow."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

PROJECT = Path(__file__).resolve().parents[1]
CALLS = """
import asyncio
import httpx
from ambifix_service.client import AsyncClient, Client
from tests.support.problems import STRONG
from tests.support.server import Server

async def asynchronously(url):
    async with AsyncClient(url, timeout_s=600) as client:
        return await client.validate(**STRONG, test="ratio")

with Server(workers=2) as server, Client(server.url) as client:
    assert client.rover().par(**STRONG, labels=["a", "b"]).values.tolist() == [3, -7]
    assert asyncio.run(asynchronously(server.url)).accepted
    for path in ("/metrics", "/docs", "/openapi.json"):
        httpx.get(server.url + path).raise_for_status()
    assert server.stop() == 0
"""

project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
lowest = [
    f"{each.name}=={bound.version}"
    for each in map(Requirement, project["dependencies"])
    for bound in each.specifier
    if bound.operator == ">="
]
assert len(lowest) == len(project["dependencies"]), "Every dependency needs a lower bound."
with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = Path(folder, "bin/python")
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*install, *lowest, PROJECT], check=True)
    subprocess.run([python, "-c", CALLS], cwd=PROJECT, check=True)
print("Served with", ", ".join(lowest))
