"""Compiles every .pyx file of fsopt/_core, with OpenMP and AVX2 where the compiler has them."""

import os
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError

CORE = Path("fsopt/_core")

OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"
AVX2_PROBE = "#ifndef __AVX2__\n#error\n#endif\nint main(void) { return 0; }\n"

# No fast-math: the compensated sums behind a certificate need IEEE arithmetic. The two -fno
# flags change no result; they let the compiler vectorise square roots and comparisons.
UNIX_FLAGS = {
    "base": ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"],
    "openmp": ["-fopenmp"],
    "avx2": ["-mavx2", "-mfma"],
}
MSVC_FLAGS = {"base": ["/O2"], "openmp": ["/openmp"], "avx2": ["/arch:AVX2"]}


class BuildCore(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        flags = MSVC_FLAGS if msvc else UNIX_FLAGS
        openmp = [] if os.environ.get("FSOPT_NO_OPENMP") else flags["openmp"]
        if not (openmp and self.accepts(OPENMP_PROBE, openmp)):
            self.warn("building without OpenMP: fsopt will use one thread")
            openmp = []
        avx2 = flags["avx2"] if self.accepts(AVX2_PROBE, flags["avx2"]) else []
        for extension in self.extensions:
            extension.extra_compile_args = flags["base"] + openmp
            extension.extra_link_args = [] if msvc else openmp
            if extension.name.endswith("_avx2"):
                extension.extra_compile_args += avx2
        self.parallel = self.parallel or True
        super().build_extensions()

    def accepts(self, program: str, flags: list[str]) -> bool:
        """Whether `program` compiles and links with `flags`."""
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(program)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=flags)
            except CCompilerError:
                return False
        return True


extensions = [
    Extension(
        f"fsopt._core.{source.stem}",
        [source.as_posix()],
        include_dirs=[CORE.as_posix()],
        depends=[header.as_posix() for header in CORE.glob("*.h")],
    )
    for source in sorted(CORE.glob("*.pyx"))
]

setup(
    cmdclass={"build_ext": BuildCore},
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
)
