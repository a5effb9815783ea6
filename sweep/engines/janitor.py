"""Clears up after an embedded Ray when its driver ends, even by SIGKILL.

Ray's main processes die with the driver, but its agents linger and its folder stays. This script is given that
folder and those processes' ids. It notes their descendants until its standard input closes, then ends them.
"""

import contextlib
import select
import shutil
import sys

import psutil


def main(folder: str, *roots: str) -> None:
    parents, known = [], set()
    for pid in roots:
        with contextlib.suppress(psutil.Error):
            parents.append(psutil.Process(int(pid)))
    while True:
        known = {process for process in known if process.is_running()} | set(parents)
        for parent in parents:
            with contextlib.suppress(psutil.Error):
                known.update(parent.children(recursive=True))
        if select.select([sys.stdin], [], [], 2.0)[0]:
            break
    for process in known:
        with contextlib.suppress(psutil.Error):  # psutil refuses an id that has passed to another process
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
