"""Debian's RTKLIB 2.4.3: its library, and the header and test data of its source package.

.ci/install-tools unpacks that package, and AMBIFIX_RTKLIB_SOURCE may name another place.
"""

import os
from pathlib import Path

import pytest

from tests.support.corpus import PROJECT

SOURCE = Path(os.environ.get("AMBIFIX_RTKLIB_SOURCE", PROJECT / ".tools/rtklib"))
# Those with which Debian builds the library. They change the size of its structures.
FLAGS = ["-DTRACE", "-DENAGLO", "-DENAQZS", "-DENAGAL", "-DENACMP", "-DENAIRN"]
FLAGS += ["-DNFREQ=5", "-DNEXOBS=3"]

needs_source = pytest.mark.skipif(
    not (SOURCE / "src/rtklib.h").exists(),
    reason="Debian's source package of RTKLIB is absent; .ci/install-tools fetches it",
)
needs_library = pytest.mark.skipif(
    not Path("/usr/lib/libRTKLib.so").exists(), reason="librtklib-dev is not installed"
)
