"""The R that comparisons run in.

Starting R changes a process for good: its environment, its signal handlers and its libraries. So R runs in a child
process, unless the user has started it in this one. It takes one call at a time.
"""

from __future__ import annotations

import atexit
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from eqlpy.errors import RUnavailableError
from eqlpy.rcheck import worker
from eqlpy.rcheck.worker import Column, Found

_INSTALL = (
    "Install R from https://www.r-project.org, and then rpy2: `python -m pip install rpy2==3.5.17`. "
    "r_script(fit) needs neither."
)


def _unavailable(cause: str) -> RUnavailableError:
    return RUnavailableError(f"A comparison with R needs R and rpy2, but {cause}. {_INSTALL}")


class _Session:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.child: subprocess.Popen[bytes] | None = None

    def close(self) -> None:
        if self.child is not None:
            child, self.child = self.child, None
            with suppress(OSError, subprocess.TimeoutExpired):
                child.communicate(timeout=2)  # R removes its temporary files when its input ends
            child.kill()
            child.wait()

    def _in_child(self, request: object) -> Found:
        messages = [request]
        if self.child is None or self.child.poll() is not None:
            self.close()
            command = [sys.executable, "-P", worker.__file__]
            self.child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            messages.insert(0, sys.path)
        assert self.child.stdin is not None
        assert self.child.stdout is not None
        try:
            self.child.stdin.writelines(map(pickle.dumps, messages))
            self.child.stdin.flush()
            found, failure = pickle.load(self.child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            found, failure = None, "its process ended"
        except BaseException:  # after Ctrl-C, a late reply must not pass for that of the next call
            self.child.kill()
            self.close()
            raise
        if failure:
            self.close()
            raise _unavailable(f"R did not run ({failure})")
        return found

    def call(self, function: str, arguments: list[list[Column]]) -> Found:
        with self.lock:
            if sys.modules.get("rpy2.robjects") is not None:
                return worker.call(function, arguments)
            if not (sys.modules["rpy2"] if "rpy2" in sys.modules else importlib.util.find_spec("rpy2")):
                raise _unavailable("rpy2 is not installed")
            if sys.executable and not getattr(sys, "frozen", False):
                return self._in_child((function, arguments))
            try:  # Python cannot be started here
                worker.start()
            except Exception as error:  # rpy2 raises several kinds when R is missing or does not match it
                raise _unavailable(f"R did not run ({error})") from None
            return worker.call(function, arguments)


_SESSION = _Session()
atexit.register(_SESSION.close)
if hasattr(os, "register_at_fork"):  # a forked process must not share the pipes
    os.register_at_fork(after_in_child=lambda: vars(_SESSION).update(vars(_Session())))


def call_r(function: str, *arguments: list[Column]) -> dict[str, Any]:
    """Call an R function of lists, and return the arrays and strings in the named list that it gives."""
    found = _SESSION.call(function, list(arguments))
    return {name: item if isinstance(item, list) else np.frombuffer(item) for name, item in found.items()}
