import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import ambifix
from ambifix import lattice


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_a_large_problem_runs_on_one_thread_and_leaves_the_setting_alone(monkeypatch):
    start, during = lattice.start, []
    monkeypatch.setattr(lattice, "start", lambda *a: (during.append(threads()), start(*a))[1])
    with threadpool_limits(2):
        before = threads()
        ambifix.fix(np.zeros(200), np.eye(200) / 1000)
        assert (during, threads()) == ([{1}], before)
