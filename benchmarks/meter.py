"""Run a command, and print its seconds, peak MiB and CPU seconds as JSON.

A child starts from its parent's record of peak memory, so the parent must be as small as this.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil

MIB = 2**20


def family_bytes(process: psutil.Process) -> int:
    """Of a process and its workers together, with shared pages counted in each."""
    with suppress(psutil.NoSuchProcess):
        return sum(member.memory_info().rss for member in [process, *process.children()])
    return 0


def main(mode: str, *command: str) -> int:
    """Mode "family" also samples the workers, which takes some time from them."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG * (mode == "family")))[0]:
        peak = max(peak, family_bytes(process))
        time.sleep(0.02)
    seconds, (_, status, usage) = time.perf_counter() - started, ended
    peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    print(json.dumps([seconds, peak / MIB, usage.ru_utime + usage.ru_stime]))
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
