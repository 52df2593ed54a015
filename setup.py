"""Builds the compiled modules. The rest of the packaging is in pyproject.toml."""

import multiprocessing
import os
import shlex
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# No -march and no -ffast-math: a wheel must run on any CPU, and NaN must stay NaN.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
# These come last, so that they can override -O3, which CFLAGS cannot.
FLAGS += shlex.split(os.environ.get("CDFRAME_CFLAGS", ""))
INCLUDE, SUPPORT = "cdframe/include", "cdframe/compiler/support"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "cdivision": True,
    "infer_types": True,
    "auto_pickle": False,
    "binding": False,
}


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path().glob(pattern))


def engine_module(source: str) -> Extension:
    return Extension(
        source.removesuffix(".pyx").replace("/", "."),
        [source, *(["cdframe/engine/kernels.c"] if source.endswith("_columns.pyx") else [])],
        include_dirs=[INCLUDE, "cdframe/engine", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        depends=files("cdframe/engine/*.h") if source.endswith("_columns.pyx") else [],
        extra_compile_args=FLAGS,
        extra_link_args=FLAGS,
    )


builtin_atoms = Extension(
    "atoms_builtin._atoms",
    files("atoms_builtin/*.c"),
    include_dirs=[INCLUDE, SUPPORT],
    depends=files("atoms_builtin/*.h") + files(f"{INCLUDE}/*.h") + files(f"{SUPPORT}/*.h"),
    libraries=["m"],
    extra_compile_args=FLAGS,
    extra_link_args=FLAGS,
)


class Build(build_ext):
    """Runs Cython only when compiling, so that an sdist lists the .pyx files and no generated C."""

    def run(self) -> None:
        # Workers that are not forked would run this file again.
        forks = multiprocessing.get_start_method() == "fork"
        translated = cythonize(
            engine,
            include_path=[INCLUDE],
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            cache="CYTHON_CACHE_DIR" in os.environ,
            nthreads=os.cpu_count() if forks else 0,
        )
        for module, generated in zip(engine, translated, strict=True):
            module.sources, module.depends = generated.sources, generated.depends
        super().run()


engine = [engine_module(source) for source in files("cdframe/**/*.pyx")]

setup(
    ext_modules=[builtin_atoms, *engine],  # the longest job first
    cmdclass={"build_ext": Build},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
