"""A program ends cleanly while daemon threads are in the core."""

import re
import subprocess
import sys

from support.data import ROOT

PROGRAM = """
import atexit, os, sys, threading, time
import numpy as np
import obsfilt as of

rng = np.random.default_rng(0)
plant = of.Plant.from_covariances([[1, 0.1], [0, 1]], [1, 0], 0.01 * np.eye(2), 1, dt=0.1)
observer, y = of.design(plant), np.ones(200_000)
large = rng.standard_normal((150, 150)) / 30
hidden = of.Plant(np.diag([2.0, 0.5]), [0, 1], Bw=np.eye(2), dt=1)
whole = of.geometry.image(np.eye(2))

def slow_region(point):
    time.sleep(0.001)
    return abs(point) < 1

def refused():
    try:
        of.design(hidden)
    except of.InfeasibleError:
        pass

def repeat(call, started):
    started.set()
    while True:
        call()

calls = [
    lambda: observer.run(y),
    lambda: of.monte_carlo(plant, observer, trials=10**6, steps=10**5, threads=2),
    lambda: of.linalg.solve_discrete_lyapunov(large, np.eye(150)),
    lambda: of.design(plant, method="lmi"),
    lambda: of.geometry.max_stabilizability(np.diag([0.5, 2]), [0, 1], whole, slow_region),
    refused,
]
for call in calls:
    started = threading.Event()
    threading.Thread(target=repeat, args=(call, started), daemon=True).start()
    started.wait()
"""

# An exit handler can still wait for a daemon thread, and a late destructor can still call the core.
ENDING = """
def finish():
    thread = threading.Thread(target=observer.run, args=(y,), daemon=True)
    thread.start()
    return thread

class Late:
    def __del__(self, run=observer.run, y=y, write=os.write):
        write(1, b"%d" % len(run(y)))

atexit.register(finish().join)
sys.modules["late"] = Late()
time.sleep(0.3)
"""


def test_a_program_ends_cleanly_while_daemon_threads_compute_or_call_back():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM + ENDING], capture_output=True, timeout=120
    )
    assert (done.returncode, done.stderr, done.stdout) == (0, b"", b"200000")


def test_the_bindings_pass_the_gil_only_in_the_safe_way():
    unsafe = re.compile(r"py::gil_scoped_|Py_BEGIN_ALLOW_THREADS")
    sources = (ROOT / "cpp" / "bindings").iterdir()
    assert [path.name for path in sources if unsafe.search(path.read_text())] == []
