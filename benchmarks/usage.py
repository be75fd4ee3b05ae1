"""Runs a command, and prints its seconds and its peak memory in megabytes.

    python -m benchmarks.usage OUTPUT_FILE COMMAND...

A process of its own, because a child's peak starts from the size of its parent.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


def main(output: str, *command: str) -> int:
    began_s = time.perf_counter()
    with Path(output).open("wb") as file:
        status = subprocess.run(command, stdout=file).returncode
    wall_s, used = time.perf_counter() - began_s, resource.getrusage(resource.RUSAGE_CHILDREN)
    print([wall_s, used.ru_maxrss * _MAXRSS_BYTES / 1e6])
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
