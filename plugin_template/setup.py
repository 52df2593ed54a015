"""Builds the atoms. The rest of the packaging is in pyproject.toml."""

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march and no -ffast-math: a wheel must run on any CPU, and infinity must stay infinity.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]


def extension(name: str, *sources: str) -> Extension:
    return Extension(
        f"cdframe_robust.{name}",
        [f"src/cdframe_robust/{source}" for source in sources],
        include_dirs=["include"],
        depends=["include/cdframe_atom.h", "include/cdframe_wrap.h"],
        libraries=["m"],
        extra_compile_args=FLAGS,
    )


# Any number of C files can share one extension; each Cython file is an extension of its own.
in_c = extension("_c_atoms", "pseudo_huber.c", "rising.c")
in_cython = [extension("_berhu", "_berhu.pyx")]

setup(ext_modules=[in_c, *cythonize(in_cython, include_path=["include"], build_dir="build/cython")])
