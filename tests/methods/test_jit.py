"""Kernels are read from disk through private names of numba. These tests tell whether a newer one works."""

import os
import subprocess
import sys

KERNELS = """
import numpy as np
from driftline.methods._jit import kernel

@kernel()
def roots(values):
    if values[0] < 0:
        raise ValueError("negative")
    return np.sqrt(values[::-1])
"""
USE = """
import sys
import numpy as np
from kernels import roots

assert roots(np.array([9.0, 4.0])).tolist() == [2, 3]
try:
    roots(np.array([-1.0]))
except ValueError as error:
    print(error)
print(len(roots.stats.cache_hits), "numba.np.arraymath" in sys.modules)
if roots.stats.cache_hits:
    print(roots(np.array([16, 1])).tolist())
"""


def test_a_kernel_on_disk_runs_without_the_compiler_which_still_works_afterwards(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "use.py").write_text(USE)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, tmp_path / "use.py"]
    first = subprocess.check_output(command, env=environment, text=True)
    second = subprocess.check_output(command, env=environment, text=True)
    assert first == "negative\n0 True\n"
    assert second == "negative\n1 False\n[1.0, 4.0]\n"
