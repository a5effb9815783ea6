"""The process that users' Python code runs in. It answers each request on its input with a stream of replies."""

import os
import pickle
import struct
import sys
import traceback
from typing import Any

from ...core.errors import InputError, MachineFault
from .failures import describe, raise_if_machine_fault

LENGTH = struct.Struct("<Q")
ITEM, DONE, RAISED = range(3)

is_child = False


class UsersError(Exception):
    """Their code raised something, which is described and not sent, since only they may be able to unpickle it."""


def framed(message: Any) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(data)) + data


def serve() -> None:
    """A request is a generator function and its arguments. Each reply is sent at once, so that a crash loses none."""
    global is_child
    is_child, own = True, os.getpid()
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # what the code prints must not pass for a reply
        sys.stdout = sys.stderr
        while header := requests.read(LENGTH.size):
            request = requests.read(LENGTH.unpack(header)[0])
            try:
                function, arguments = pickle.loads(request)
                for item in function(*arguments):
                    if os.getpid() != own:  # a copy that the code forked has returned too
                        os._exit(0)
                    replies.write(framed((ITEM, item)))
                    replies.flush()
                replies.write(framed((DONE, None)))
            except BaseException as error:
                replies.write(framed((RAISED, _sendable(error))))
            replies.flush()


def _sendable(error: BaseException) -> Exception:
    try:
        raise_if_machine_fault(error)
    except MachineFault as fault:
        return MachineFault(str(fault))
    if isinstance(error, InputError):
        return InputError(error.problem, error.field, error.file)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return UsersError(f"{describe(error)} (in {place.name}, {os.path.basename(place.filename)}:{place.lineno})")
