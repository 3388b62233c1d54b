"""Timing, and tables of what was timed."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

_MEASURED_COMMAND = """
import atexit, resource, sys
from derbench.cli.app import main
if __name__ == "__main__":
    atexit.register(lambda: print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    main(sys.argv[1:])
"""


class Usage(NamedTuple):
    wall_s: float
    peak_mb: float


def cpu_s(work: Callable[[], object], repeats: int = 1) -> float:
    """The least CPU time of some runs. The caller warms up first."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def command_usage(folder: Path, *arguments: str) -> Usage:
    """The time that a `derbench` command takes, and the most memory that its own process holds."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED_COMMAND, *arguments]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    per_mb = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Usage(time.perf_counter() - start, int(printed.split()[-1]) / per_mb)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def verdict(target: str, is_met: bool) -> str:
    return f"{target}: {'met' if is_met else '**missed**'}"
