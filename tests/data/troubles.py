"""Models that misbehave as users' own do."""

import ctypes
import os
import resource
import socket
import time

WAYS = {"segfault": lambda: ctypes.string_at(0), "exit": lambda: os._exit(0), "hang": lambda: time.sleep(1e6)}


def fragile(x, how):
    if x == 1000:
        WAYS[how]()
    return {"y": 2 * x}


def fragile_batch(x, how):
    if 1000 in x:
        WAYS[how]()
    return {"y": 2 * x}


def needy(x):
    import site_library

    time.sleep(0.002)
    return {"y": site_library.FACTOR * x}


def stormy(x):
    time.sleep(0.004)
    if x > 0.99:
        WAYS["segfault" if x > 0.995 else "exit"]()
    return {"y": (x - 0.01) ** 0.5 if x > 0.01 else 1 / 0}


def licensed(x, folder):
    """It notes each call, and fails for some cases until the folder has a licence."""
    with open(os.path.join(folder, "calls"), "a") as calls:
        print(x, file=calls)
    if x % 7 == 3 and not os.path.exists(os.path.join(folder, "licence")):
        raise RuntimeError("no licence")
    return {"y": 2 * x}


def greedy(x):
    return {"y": len(bytes(1 << 60)) if x == 5 else x}


def gated(x, folder):
    with open(os.path.join(folder, f"on-{socket.gethostname()}"), "a") as notes:
        print(os.environ["HOME"], len(set(resource.getrlimit(resource.RLIMIT_NOFILE))), file=notes)
    time.sleep(0.0 if os.path.exists(os.path.join(folder, "open")) else 0.4)
    return {"y": x * x}


def slow_bowl(x, y, folder, seconds):
    with open(os.path.join(folder, "calls"), "a") as calls:
        print(os.getpid(), file=calls)
    time.sleep(seconds)
    return {"z": (x - 1) ** 2 + (y + 2) ** 2}


def uneven_share(x):
    return 0.2 + 1.6 * (x * 0.618034 % 1.0)


def uneven(x, usual):
    time.sleep(usual * uneven_share(x))
    return {"y": x}


def cliff(x, folder):
    if 3000 <= x < 3012:
        with open(os.path.join(folder, "calls"), "a") as calls:
            print(os.getpid(), file=calls)
        time.sleep(1.0)
    return {"y": x}


def narrow(a, b, c, within):
    return {"y": 2 * a + b if abs(a - c) < within else 1 / 0}


def growing(x):
    return {"y": [x] * (2 + (x > 6))}
