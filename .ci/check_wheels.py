"""The dependencies must resolve to wheels on the systems where we cannot run the tests."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

SYSTEMS = {
    "win32": ["win_amd64"],
    "darwin": ["macosx_14_0_arm64"],
    "linux": ["manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64"],
}
project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
for system, platforms in SYSTEMS.items():
    # pip would judge the markers by this machine.
    wanted = [
        f"{each.name}{each.specifier}"
        for each in map(Requirement, project["dependencies"])
        if each.marker is None or each.marker.evaluate({"sys_platform": system})
    ]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
        command += [f"--dest={folder}", *(f"--platform={each}" for each in platforms)]
        subprocess.run([*command, "--disable-pip-version-check", *wanted], check=True)
    print(f"Wheels resolve for {platforms[0]}")
