"""Counting CUDA devices without creating a context, which would pin Dask-CUDA's workers to one GPU."""

import ctypes
import importlib.util
import subprocess
import sys
from functools import cache

_ASK = "import cupy; print(cupy.cuda.runtime.getDeviceCount())"


@cache
def gpu_count() -> int:
    """How many devices CuPy can use here. Another process asks it."""
    if importlib.util.find_spec("cupy") is None:
        return 0
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return 0
    answer = subprocess.run([sys.executable, "-c", _ASK], capture_output=True, text=True, check=False)
    return int(answer.stdout) if answer.returncode == 0 else 0
