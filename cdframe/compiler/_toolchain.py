"""The compiler and its flags, identified without running anything."""

import os
import re
import shlex
import shutil
import sys
import sysconfig
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from cdframe.base._errors import CompileError

SUPPORT = Path(__file__).with_name("support")  # C that generated code includes
FLAGS = (
    "-O3",
    "-g0",
    "-fPIC",
    "-fwrapv",
    "-ffp-contract=fast",
    "-fgnu89-inline",  # else a helper that is `inline` and not `static` may be left undefined
    "-DNDEBUG",  # a failed assert would end the user's process
    "-D_DEFAULT_SOURCE",  # M_PI and its like, which a strict standard hides
)
# These follow all of the user's flags, among which -ffast-math would turn NaN into a number.
ARITHMETIC_FLAGS = (
    "-fno-fast-math",
    "-fno-unsafe-math-optimizations",
    "-fno-finite-math-only",
    "-fno-associative-math",
    "-fno-reciprocal-math",
    "-fsigned-zeros",
    "-fno-math-errno",
    "-fno-trapping-math",
)
_OPTION_VARIABLES = ("CFLAGS", "CPPFLAGS", "LDFLAGS")
_PATH_VARIABLES = ("CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH")
_PATH_OPTION = re.compile(r"(-I|-L|-isystem|-iquote|-idirafter|-include|-imacros)(.*)")
INSTALL = (
    "Install a C compiler: `apt install gcc libc6-dev` on Debian or Ubuntu, `dnf install gcc` on "
    "Fedora, `xcode-select --install` on macOS, or `conda install c-compiler`. $CC chooses the "
    "compiler. A Cython atom also needs Python's headers (python3-dev or python3-devel). Built-in "
    "and plugin atoms need neither."
)


class Toolchain(NamedTuple):
    command: tuple[str, ...]
    flags: tuple[str, ...]
    variables: dict[str, str]  # with absolute paths, since the build has a folder of its own

    def inherited(self, *names: str) -> list[str]:
        return shlex.split(" ".join(self.variables.get(name, "") for name in names))

    def include_folders(self) -> list[str]:
        """Those that the environment adds."""
        words = [*self.inherited("CFLAGS", "CPPFLAGS"), *self.flags]
        folders = [word[2:] or after for word, after in pairwise(words) if word.startswith("-I")]
        return list(filter(os.path.isabs, folders + self.variables.get("CPATH", "").split(":")))

    def searched_folders(self) -> list[str]:
        """All that the environment adds to the search for headers and libraries."""
        words = [*self.command, *self.inherited(*_OPTION_VARIABLES), *self.flags]
        options = ((_PATH_OPTION.fullmatch(word), after) for word, after in pairwise(words))
        folders = [option[2] or after for option, after in options if option]
        listed = os.pathsep.join(self.variables.get(name, "") for name in _PATH_VARIABLES)
        return list(filter(os.path.isabs, folders + listed.split(os.pathsep)))

    def names_a_dialect(self) -> bool:
        words = [*self.command, *self.inherited("CFLAGS", "CPPFLAGS"), *self.flags]
        return any(word.startswith("-std=") for word in words)

    def identity(self) -> list[object]:
        """What a built library depends on, apart from its source."""
        # The command may be a launcher and a compiler, as in "ccache gcc".
        programs = [os.stat(path) for word in self.command if (path := shutil.which(word))]
        return [
            self,
            [(program.st_size, program.st_mtime_ns) for program in programs],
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
            extra = _anchored(shlex.split(os.environ.get("CDFRAME_CFLAGS", "")))
            flags = *FLAGS, "-fvisibility=hidden", "-Wno-error", *extra, *ARITHMETIC_FLAGS
            return Toolchain((os.path.abspath(path), *options), flags, _variables())
    raise CompileError(f"no C compiler was found (tried {', '.join(tried)}). {INSTALL}")


def _variables() -> dict[str, str]:
    found = {}
    for name in filter(os.environ.get, _OPTION_VARIABLES):
        found[name] = shlex.join(_anchored(shlex.split(os.environ[name])))
    for name in filter(os.environ.get, _PATH_VARIABLES):
        found[name] = os.pathsep.join(map(os.path.abspath, os.environ[name].split(os.pathsep)))
    return found


def _anchored(options: list[str]) -> list[str]:
    """The options, with the relative paths that exist made absolute."""
    result, follows = [], False
    for option in options:
        joined = _PATH_OPTION.fullmatch(option)
        flag, path = ("", option) if follows else joined.groups() if joined else (option, "")
        result.append(flag + (os.path.abspath(path) if os.path.exists(path) else path))
        follows = bool(joined and not path)
    return result


def _processor() -> str:
    """Machines that share a home folder must not share code built with -march=native."""
    try:
        with open("/proc/cpuinfo", errors="replace") as info:
            features = next((line for line in info if re.match("flags|Features", line)), "")
    except OSError:
        features = ""
    return os.uname().machine + features
