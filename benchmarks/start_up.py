"""Seconds until a new process prints the README example's answer: python benchmarks/start_up.py"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = """
import homogenize as hz
cell = hz.Cell((1.0, 1.0), [hz.Circle((0.5, 0.5), 0.25)])
aluminium = hz.Material.isotropic(E=75e3, nu=0.33, expansion=2.36e-5, conductivity=247)
print(hz.solve(cell, aluminium, plane="stress"), flush=True)
"""
# What any program pays that has a cached kernel and needs LAPACK.
ONE_KERNEL = """
import numba, numpy, scipy.linalg
print(numba.njit(cache=True)(lambda: numpy.zeros(1))(), flush=True)
"""


def seconds_to_answer(script):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(script.parent)}
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, env=environment) as process:
        process.stdout.readline()
        seconds = time.perf_counter() - start
        process.stdout.read()
    if process.returncode:
        raise SystemExit(f"{script.name} failed")
    return seconds


def main():
    with tempfile.TemporaryDirectory() as folder:
        example, one_kernel = Path(folder, "example.py"), Path(folder, "one_kernel.py")
        example.write_text(EXAMPLE)
        one_kernel.write_text(ONE_KERNEL)
        print(f"first run, which compiles: {seconds_to_answer(example):.1f} s")
        runs = [(seconds_to_answer(example), seconds_to_answer(one_kernel)) for _ in range(9)]
    ours, floor = map(statistics.median, zip(*runs))
    print(f"later runs: {ours:.2f} s, which is {ours / floor:.2f} times a script with one empty kernel")


if __name__ == "__main__":
    main()
