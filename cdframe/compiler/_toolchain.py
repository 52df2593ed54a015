"""The compiler and its flags, identified without running anything."""

import os
import re
import shlex
import shutil
import sys
import sysconfig
from typing import NamedTuple

from cdframe.base._errors import CompileError

# Those of the built-in atoms. They follow $CFLAGS, where -ffast-math would turn NaN into a number.
_FLAGS = (
    "-O3",
    "-g0",
    "-fno-fast-math",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-ffp-contract=fast",
    "-fvisibility=hidden",
    "-fgnu89-inline",  # else a helper that is `inline` and not `static` may be left undefined
)
# What setuptools and the compiler read from the environment.
_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "CPATH", "C_INCLUDE_PATH", "ARCHFLAGS")
INSTALL = (
    "Install a C compiler and Python's headers: `apt install gcc python3-dev` on Debian or Ubuntu, "
    "`dnf install gcc python3-devel` on Fedora, `xcode-select --install` on macOS, or "
    "`conda install c-compiler`. $CC chooses the compiler. Built-in and plugin atoms need none."
)


class Toolchain(NamedTuple):
    command: tuple[str, ...]
    flags: tuple[str, ...]

    def identity(self) -> list[object]:
        """What a built library depends on, apart from its source."""
        # The command may be a launcher and a compiler, as in "ccache gcc".
        programs = [os.stat(path) for word in self.command if (path := shutil.which(word))]
        return [
            self,
            [(program.st_size, program.st_mtime_ns) for program in programs],
            [os.environ.get(name) for name in _VARIABLES],
            sysconfig.get_config_var("EXT_SUFFIX"),
            sys.version,
            _processor(),
        ]


def find_toolchain() -> Toolchain:
    chosen = os.environ.get("CC", "").strip()
    # The compiler that built Python is often absent from the machine that runs it.
    candidates = [chosen] if chosen else [sysconfig.get_config_var("CC"), "cc", "gcc", "clang"]
    tried = list(dict.fromkeys(filter(None, candidates)))
    for candidate in tried:
        program, *options = [candidate] if os.path.isfile(candidate) else shlex.split(candidate)
        if path := shutil.which(program):
            extra = shlex.split(os.environ.get("CDFRAME_CFLAGS", ""))
            return Toolchain((os.path.abspath(path), *options), (*_FLAGS, *extra))
    raise CompileError(f"no C compiler was found (tried {', '.join(tried)}). {INSTALL}")


def _processor() -> str:
    """Machines that share a home folder must not share code built with -march=native."""
    try:
        with open("/proc/cpuinfo", errors="replace") as info:
            features = next((line for line in info if re.match("flags|Features", line)), "")
    except OSError:
        features = ""
    return os.uname().machine + features
