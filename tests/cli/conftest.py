import pytest

from ambifix_cli.main import main


@pytest.fixture
def rtk(tmp_path, monkeypatch, capsys):
    """Runs `ambifix rtk` in an empty folder, and gives its status, its output and its remarks."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(["rtk", *map(str, arguments)]), *capsys.readouterr())
