"""Seconds until a new process prints the README example's answer: python benchmarks/start_up.py"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[1] / "docs" / "examples" / "quickstart.py"
# What any program pays that has a cached kernel and needs LAPACK.
ONE_KERNEL = """
import numba, numpy, scipy.linalg
print(numba.njit(cache=True)(lambda: numpy.zeros(1))())
"""


def seconds_to_answer(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    command = [sys.executable, "-u", script]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=environment) as process:
        process.stdout.readline()
        seconds = time.perf_counter() - start
        process.stdout.read()
    if process.returncode:
        raise SystemExit(f"{script.name} failed")
    return seconds


def main():
    with tempfile.TemporaryDirectory() as folder:
        one_kernel = Path(folder, "one_kernel.py")
        one_kernel.write_text(ONE_KERNEL)
        print(f"first run, which compiles: {seconds_to_answer(EXAMPLE, folder):.1f} s")
        runs = [(seconds_to_answer(EXAMPLE, folder), seconds_to_answer(one_kernel, folder)) for _ in range(9)]
    ours, floor = map(statistics.median, zip(*runs))
    print(f"later runs: {ours:.2f} s, which is {ours / floor:.2f} times a script with one empty kernel")


if __name__ == "__main__":
    main()
