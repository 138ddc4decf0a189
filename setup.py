"""Compiles every .pyx file of fsopt/_core, with OpenMP and AVX2 where the compiler has them.

docs/internals/development.md describes the switches, which are environment variables.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

CORE = Path("fsopt/_core")
# Cython's memoryview support is two thirds of a typical module. This one holds it for them all.
RUNTIME = "fsopt._core._cython_runtime"

SANITIZE = bool(os.environ.get("FSOPT_SANITIZE"))

OPENMP_PROBE = """
#include <omp.h>
#ifndef _OPENMP
#error
#endif
int main(void) { return omp_get_max_threads() < 1; }
"""
AVX2_PROBE = "#ifndef __AVX2__\n#error\n#endif\nint main(void) { return 0; }\n"

# No fast-math: the compensated sums behind a certificate need IEEE arithmetic. The two -fno
# flags change no result; they let the compiler vectorise square roots and comparisons.
UNIX_FLAGS = {
    "base": ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"],
    "avx2": ["-mavx2", "-mfma"],
}
MSVC_FLAGS = {"base": ["/O2"], "avx2": ["/arch:AVX2"]}
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow"]
# Python's own flags define signed overflow, which would hide it from UBSan.
SANITIZER_FLAGS = [*SANITIZERS, "-O1", "-g1", "-fno-omit-frame-pointer", "-fno-wrapv"]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "wraparound": False,
    "initializedcheck": SANITIZE,
    "cdivision": True,
    "show_performance_hints": not SANITIZE,
}


class Flags(NamedTuple):
    compiling: list[str]
    linking: list[str]


def openmp_candidates(msvc: bool) -> Iterator[Flags]:
    """Apple's compiler refuses -fopenmp, and leaves OpenMP's library to a package manager."""
    if os.environ.get("FSOPT_NO_OPENMP"):
        return
    if msvc:
        yield Flags(["/openmp"], [])
        return
    yield Flags(["-fopenmp"], ["-fopenmp"])
    prefixes = [os.environ["OPENMP_PREFIX"]] if "OPENMP_PREFIX" in os.environ else []
    if sys.platform == "darwin":
        prefixes += [sys.prefix, "/opt/homebrew/opt/libomp", "/usr/local/opt/libomp", "/opt/local"]
    for prefix in prefixes:
        for inner in "", "libomp":  # MacPorts has the second
            headers, libraries = Path(prefix, "include", inner), Path(prefix, "lib", inner)
            yield Flags(
                ["-Xpreprocessor", "-fopenmp", f"-I{headers}"],
                [f"-L{libraries}", f"-Wl,-rpath,{libraries}", "-lomp"],
            )


class BuildCore(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        flags = MSVC_FLAGS if msvc else UNIX_FLAGS
        working = (each for each in openmp_candidates(msvc) if self.accepts(OPENMP_PROBE, each))
        openmp = next(working, Flags([], []))
        if not openmp.compiling:
            self.warn("building without OpenMP: fsopt will use one thread")
        avx2 = [] if os.environ.get("FSOPT_NO_AVX2") else flags["avx2"]
        if not (avx2 and self.accepts(AVX2_PROBE, Flags(avx2, []))):
            avx2 = []
            self.extensions[:] = [each for each in self.extensions if not is_for_avx2(each)]
        self.translate()
        for extension in self.extensions:
            extension.extra_compile_args = flags["base"] + openmp.compiling
            extension.extra_link_args = list(openmp.linking)
            if is_for_avx2(extension):
                extension.extra_compile_args += avx2
            if not avx2:
                extension.define_macros = [("FSOPT_NO_AVX2", "1")]
            if SANITIZE:
                extension.extra_compile_args += SANITIZER_FLAGS
                extension.extra_link_args += SANITIZERS
        self.parallel = self.parallel or True
        super().build_extensions()

    def translate(self) -> None:
        """Turns the sources into C. Making a source distribution never gets here."""
        translations = cythonize(
            self.extensions,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=RUNTIME,
            nthreads=self.parallel or os.cpu_count(),
        )
        by_name = {translation.name: translation for translation in translations}
        for extension in self.extensions:
            extension.sources = by_name[extension.name].sources

    def accepts(self, program: str, flags: Flags) -> bool:
        """Whether `program` compiles and links with `flags`."""
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(program)
            try:
                objects = self.compiler.compile(
                    [str(source)], folder, extra_postargs=flags.compiling
                )
                self.compiler.link_executable(
                    objects, "probe", folder, extra_postargs=flags.linking
                )
            except CCompilerError:
                return False
        return True


def is_for_avx2(extension: Extension) -> bool:
    return extension.name.endswith("_avx2")


kernels = [
    Extension(
        f"fsopt._core.{source.stem}",
        [source.as_posix()],
        include_dirs=[CORE.as_posix()],
        depends=[header.as_posix() for header in CORE.glob("*.h")],
    )
    for source in sorted(CORE.glob("*.pyx"))
]

# Where processes are spawned, Cython's workers import this file.
if __name__ == "__main__":
    setup(cmdclass={"build_ext": BuildCore}, ext_modules=[Extension(RUNTIME, []), *kernels])
