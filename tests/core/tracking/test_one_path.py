"""What one call of `track` costs, in counts that do not depend on the machine."""

import sys
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

import ambifix
from ambifix.numerics.filter_state import pack_state, unpack_state
from ambifix.state import read_memory, write_memory
from examples.simulated_residuals import World, run

LIBRARY = str(Path(ambifix.__file__).parent)


@pytest.mark.parametrize("world", [World(), World(phase_sigma=0.03)], ids=["fixed", "float"])
def test_it_enters_few_files_and_calls_few_kernels(monkeypatch, world):
    requests = [epoch.request for epoch in run(3, world=world)]
    rover = ambifix.Rover()
    rover.track(**requests[0])
    rover.track(**requests[1])
    kernels, files = [], set()
    for module in [each for name, each in sys.modules.items() if name.startswith("ambifix.")]:
        for name, kernel in list(vars(module).items()):
            if is_jitted(kernel):
                monkeypatch.setattr(module, name, lambda *a, k=kernel: kernels.append(k) or k(*a))
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        ambifix.track(**requests[2], memory=rover.memory)
    finally:
        sys.setprofile(None)
    assert [kernel.__name__ for kernel in kernels] == ["form_observations", "follow_epoch"]
    in_python = [file for file in files if file.startswith(LIBRARY) and "numerics" not in file]
    assert len(in_python) <= 18


def test_a_state_of_an_unknown_kind_is_passed_over():
    """As a later release's memory would have one."""
    first, second = (epoch.request for epoch in run(2))
    memory = read_memory(ambifix.track(**first).memory, ())
    state = unpack_state(memory.filter)
    covariance = np.pad(state.P, (0, 1))
    covariance[-1, -1] = 1.0
    longer = state._replace(
        keys=np.r_[state.keys, 31 << 32],
        x=np.r_[state.x, 5.0],
        P=covariance,
        prior_variances=np.r_[state.prior_variances, 1.0],
        note_keys=np.r_[63 << 32, state.note_keys],
        notes=np.r_[7.0, state.notes],
    )
    usual = ambifix.track(**second, memory=write_memory(*memory))
    answer = ambifix.track(
        **second, memory=write_memory(*memory._replace(filter=pack_state(longer)))
    )
    assert answer.warnings == usual.warnings
    assert answer.probability == pytest.approx(usual.probability, abs=1e-6)
    assert np.abs(answer.estimate.values - usual.estimate.values).max() < 1e-5
