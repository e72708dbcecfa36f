"""A real drive with 8 ppm of ionosphere added."""

import pytest

from ambifix_cli.main import main
from tests.support import corpus

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not corpus.AVAILABLE, reason=corpus.ABSENT)]


def test_the_command_names_it(tmp_path, capsys):
    pytest.importorskip("pyrtklib5")
    names = "strong-ionosphere/rover.obs.gz", "common/base.obs.gz", "common/orbits.nav.gz"
    files = [str(corpus.SHARED / "cases/field" / name) for name in names]
    at_base = "--base-position=-3959400.631,3385704.533,3667523.111"
    assert main(["rtk", *files, at_base, "-o", str(tmp_path / "run.pos")]) == 0
    assert "the ionosphere differs strongly" in capsys.readouterr().err
