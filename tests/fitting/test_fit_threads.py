import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from fit_twins import random_branches

from pwlac_fast.fitting import branch_flows, fit

GRID = random_branches(1300)


def bits(surrogate):
    return b"".join(getattr(surrogate, name).tobytes() for name in surrogate.layout(0, 0))


def bits_of_a_fit(threads=2):
    return bits(fit(GRID, threads=threads))


@pytest.mark.parametrize(
    "options", [{}, {"method": "paper"}, {"qp_solver": "clarabel"}, {"passive": True}, {"around": GRID}]
)
def test_same_bits_on_any_number_of_threads(options):
    assert len({bits(fit(GRID, threads=threads, **options)) for threads in (1, 2, 5)}) == 1


def test_flows_have_the_same_bits_on_any_number_of_threads():
    angles = np.random.default_rng(0).normal(size=(500, 1300))
    one, three = (branch_flows(GRID, 1.0, 1.02, angles, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_array_equal(one[-1], branch_flows(GRID, 1.0, 1.02, angles[-1]))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_callers_on_several_threads_and_a_child_forked_among_them():
    expected = bits_of_a_fit()
    with ThreadPoolExecutor(4) as callers:
        running = [callers.submit(bits_of_a_fit) for _ in range(24)]
        with multiprocessing.get_context("fork").Pool(1) as child:
            assert child.apply_async(bits_of_a_fit).get(60) == expected
        assert {each.result() for each in running} == {expected}


def test_progress_comes_from_the_callers_thread_and_can_interrupt():
    calls = []
    fit(GRID, threads=2, progress=lambda *counts: calls.append((*counts, threading.get_ident())))
    assert calls == sorted(calls)
    assert calls[-1][0] == 1300
    assert {call[1:] for call in calls} == {(1300, threading.get_ident())}

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(GRID, threads=2, progress=interrupt)
    assert not any(thread.name == "pwlac-fit" for thread in threading.enumerate())


def in_new_process(code, **variables):
    start = "import sys; from fit_twins import *; from pwlac_fast.fitting import *\n"
    done = subprocess.run(
        [sys.executable, "-c", start + code],
        cwd=Path(__file__).parent,
        env={**os.environ, **variables},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_warm_fit_loads_no_solver():
    fit(GRID)
    modules = in_new_process("fit(random_branches(3)); print(*sys.modules)").split()
    assert "pwlac_fast.kernels" in modules
    assert not {"scipy.sparse", "qpsolvers", "clarabel", "mip", "casadi", "matplotlib"} & set(modules)


def test_compiled_kernels_match_their_own_python():
    code = "print(*fit(random_branches(8), 2).evaluate(1.0, 1.01, 0.02).ravel())"
    plain = np.array(in_new_process(code, NUMBA_DISABLE_JIT="1").split(), dtype=float)
    np.testing.assert_allclose(fit(random_branches(8), 2).evaluate(1.0, 1.01, 0.02).ravel(), plain, atol=1e-5)
