"""No caller should wait for a compiler."""

import subprocess
import sys
from pathlib import Path

PROGRAM = """
from contextlib import suppress
from numba.core.dispatcher import Dispatcher
from queuecast_server.cache import SweepCache
from queuecast_server.handlers import Handlers
from queuecast_server.limits import Limits
from queuecast_server.warm_up import warm_up
from queuecast_solver import Budget, SolverError
from tests.server.requests import request_for
import sys

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("queuecast_solver")]
    found = [each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)]
    return {each.py_func: len(each.signatures) for each in found if not each.targetoptions.get("forceinline")}

warm_up()
ready, handlers = signatures(), Handlers(Limits(), SweepCache(0))
for seed in range(100):
    for rpc in "Solve", "StateProbabilities", "Aggregate", "Bounds":
        with suppress(SolverError), Budget(0.05).applied():
            getattr(handlers, rpc)(request_for(rpc, seed))
print(len(ready) > 10, [kernel for kernel, count in signatures().items() if not count == ready[kernel] == 1])
"""


def test_warming_up_compiles_the_one_signature_of_every_kernel():
    run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.stdout == "True []\n", run.stderr
