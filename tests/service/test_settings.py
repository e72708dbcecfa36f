import os

import pytest

from ambifix.runtime.cpus import usable_cpus
from ambifix_service.hosting.settings import SettingError, Settings


def test_flags_override_variables():
    variables = {"AMBIFIX_PORT": "81", "AMBIFIX_MAX_BATCH": "5", "AMBIFIX_WORKERS": ""}
    settings = Settings.from_environment(variables, port=82)
    assert (settings.port, settings.max_batch, settings.workers) == (82, 5, 0)
    assert Settings.from_environment(settings.as_environment()) == settings


def test_the_variable_that_kubernetes_injects_is_no_port():
    assert Settings.from_environment({"AMBIFIX_PORT": "tcp://10.0.0.1:80"}).port == 8000


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PORT", "http"),
        ("MAX_BATCH", "0"),
        ("READ_TIMEOUT_S", "nan"),
        ("LOG_LEVEL", "loud"),
        ("API_KEYS", " , "),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(SettingError, match=f"AMBIFIX_{name}"):
        Settings.from_environment({f"AMBIFIX_{name}": value})


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        (
            "3:cpu,cpuacct:/docker/1\n2:memory:/",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_the_containers_quota_counts(tmp_path, monkeypatch, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cpus(tmp_path) == expected
