import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from conformal_pce import Client, Surrogate
from conformal_pce.common.cores import in_threads
from tests.servers import Server, survivors, wait_for

several_cores = pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
X = np.random.default_rng(0).random((1_500, 3))
Y = np.column_stack([np.abs(X[:, 0] - X[:, 1]), np.exp(X[:, 0] * X[:, 2])])
# No guard for __main__, as in many scripts.
SCRIPT = """
import hashlib, os, numpy as np
from conformal_pce import Surrogate
x = np.random.default_rng(0).random((3_000, 3))
surrogate = Surrogate.fit(x[:240], np.abs(x[:240, 0] - x[:240, 1]) + x[:240, 2], folds=20)
print(hashlib.sha256(surrogate.export() + surrogate.predict(x).upper.tobytes()).hexdigest())
print(int(os.times().children_user))
"""


@pytest.mark.slow
@several_cores
def test_a_script_gets_the_same_model_and_bounds_on_one_core_and_on_two(tmp_path):
    (tmp_path / "fit.py").write_text(SCRIPT)
    found = []
    for cores in ("1", "2"):
        settings = os.environ | {"LOKY_MAX_CPU_COUNT": cores, "OPENBLAS_NUM_THREADS": cores}
        found.append(subprocess.check_output([sys.executable, tmp_path / "fit.py"], env=settings).split())
    (alone, idle), (together, busy) = found
    assert alone == together
    assert int(idle) == 0 < int(busy)


@pytest.mark.slow
@several_cores
def test_a_script_that_is_killed_during_a_fit_leaves_no_process(tmp_path):
    (tmp_path / "fit.py").write_text(SCRIPT.replace("folds=20", "folds=200"))
    script = psutil.Popen([sys.executable, tmp_path / "fit.py"], env=os.environ | {"LOKY_MAX_CPU_COUNT": "2"})
    wait_for(lambda: sum(own.cpu_times().user > 1.5 for own in script.children()) == 2)
    children = script.children()
    script.kill()
    script.wait()
    wait_for(lambda: not survivors(children), 20)


def test_threads_give_back_the_callers_blas_threads():
    def blas_threads(_=None):
        return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

    with threadpool_limits(2):
        before = blas_threads()
        assert in_threads(blas_threads, range(3)) == [{1}] * 3
        assert blas_threads() == before


@pytest.fixture(scope="module")
def two_cores(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOKY_MAX_CPU_COUNT", "2")
        with Server(tmp_path_factory.mktemp("cores")) as server, Client(str(server.http.base_url)) as client:
            yield server, client


def fold_processes(server):
    """Below the server come its fork server, the fit's process, and then these."""
    with suppress(psutil.NoSuchProcess):
        return [
            own for own in server.descendants() if own.parents()[2:3] == [psutil.Process(server.process.pid)]
        ]


@pytest.mark.slow
@several_cores
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_job_whose_fold_process_is_killed_still_gives_the_librarys_model(two_cores):
    server, client = two_cores
    job = client.submit(X[:100], Y[:100])
    wait_for(lambda: fold_processes(server))[0].kill()
    np.testing.assert_array_equal(
        job.wait().predict(X).upper, Surrogate.fit(X[:100], Y[:100]).predict(X).upper
    )


@several_cores
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_cancelling_a_job_ends_its_fold_processes(two_cores):
    server, client = two_cores
    job = client.submit(X, Y)
    wait_for(lambda: len(fold_processes(server) or ()) == 2)
    working = fold_processes(server)
    job.cancel()
    wait_for(lambda: not survivors(working), 10)


def test_a_fit_of_over_ten_minutes_is_refused_to_a_waiting_request_and_announced_to_others(two_cores):
    server, client = two_cores
    refused = server.http.post(
        "/surrogates", json={"x": X[:800].tolist(), "y": Y[:800, 0].tolist(), "folds": 800}
    )
    assert refused.json()["code"] == "limit_wait_seconds"
    assert "minutes" in refused.json()["detail"] and "respond-async" in refused.json()["detail"]
    with pytest.warns(UserWarning, match="long_fit: .* minutes. Fewer `folds`"):
        client.submit(X[:800], Y[:800, 0], folds=800).cancel()


@pytest.mark.filterwarnings("error")
def test_the_library_warns_of_a_long_fit_before_it_starts():
    with pytest.raises(UserWarning, match="long_fit"):
        Surrogate.fit(X[:800], Y[:800, 0], folds=800)
