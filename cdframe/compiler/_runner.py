"""Run the programs of one build, within limits on time, memory and output."""

import os
import re
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from cdframe.base._errors import CompileError
from cdframe.runtime._forks import delaying_forks

TIME_LIMIT = 120.0  # seconds, for all programs together
MEMORY_LIMIT = 2 * 2**30  # bytes, for each program

_LOG, _OUTPUT, _LOG_READ = "build.log", "build.out", 2**18
_NO_MEMORY = re.compile(r"out of memory|memory exhausted|bad_alloc|^MemoryError", re.MULTILINE)
_NO_SPACE = re.compile(r"File size limit exceeded|File too large")
_CAUSE = "look for a runaway macro or include, or a huge table"
# The C locale keeps messages in the form that is parsed. BLAS reserves memory for each thread.
_SETTINGS = {"LC_ALL": "C", "OPENBLAS_NUM_THREADS": "1"}


class Failure(Exception):
    """A program has failed, with these messages."""


class Runner:
    def __init__(self, name: str, folder: Path) -> None:
        self._name, self._folder = name, folder
        self._deadline = time.monotonic() + TIME_LIMIT

    def output(self, command: Sequence[str], settings: Mapping[str, str], room: int) -> str:
        """Run a command whose files may have `room` bytes each, and return what it printed."""
        try:
            with delaying_forks:  # a child with the pipe's other end would keep it open
                child = subprocess.Popen(
                    ["/bin/sh", "-c", _script(room), "sh", *command],
                    cwd=self._folder,
                    env={**os.environ, **settings, **_SETTINGS, "TMPDIR": str(self._folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
        except OSError as error:
            raise CompileError(f"could not run {command[0]}: {error}") from None
        with child:
            try:
                output, _ = child.communicate(timeout=self._deadline - time.monotonic())
            except subprocess.TimeoutExpired:
                raise self._stopped(f"after {TIME_LIMIT:g} seconds") from None
            finally:
                if child.returncode is None:  # also after Ctrl-C; the group holds the compiler
                    with suppress(ProcessLookupError):
                        os.killpg(child.pid, signal.SIGKILL)
                    child.wait()
        # The script gives the status, which the system drops if this process ignores SIGCHLD.
        output, _, status = output.rpartition(b"status ")
        if status == b"0\n":
            return os.fsdecode((self._folder / _OUTPUT).read_bytes())
        log = ((self._start_of(_LOG) or self._start_of(_OUTPUT)) + output).decode(errors="replace")
        messages = "\n".join(line for line in log.split("\n") if line[:1] != " ")  # not quoted code
        if _NO_SPACE.search(messages):
            raise self._stopped(f"at a file of over {room >> 20} MiB: {_CAUSE}")
        if _NO_MEMORY.search(messages):
            raise self._stopped(f"for lack of memory ({MEMORY_LIMIT >> 20} MiB at most): {_CAUSE}")
        ending = f"{command[0]} ended with status {status.decode('ascii', 'replace')}"
        raise Failure(log.strip() or ending.strip())

    def warnings(self) -> str:
        """Those of the last command."""
        return self._start_of(_LOG).decode(errors="replace")

    def _start_of(self, name: str) -> bytes:
        with suppress(OSError), (self._folder / name).open("rb") as file:
            return file.read(_LOG_READ)
        return b""

    def _stopped(self, reason: str) -> CompileError:
        return CompileError(f"the build of {self._name} was stopped {reason}")


def _script(room: int) -> str:
    """A shell sets the limits, since Python's own way is unsafe in a process with threads."""
    limits = ["-c 0", f"-f {room // 512}"]
    if "san" not in os.environ.get("LD_PRELOAD", ""):  # a sanitizer reserves terabytes
        limits.append(f"-d {MEMORY_LIMIT // 1024}")
    limited = "".join(f"ulimit {limit} 2>/dev/null; " for limit in limits)
    return f'{limited}"$@" >{_OUTPUT} 2>{_LOG}; echo status $?'
