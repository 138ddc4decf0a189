"""What the build and the processor offer."""

cdef extern from "platform.h":
    bint FSOPT_HAS_OPENMP
    bint fsopt_runs_avx2()

HAS_OPENMP = FSOPT_HAS_OPENMP
RUNS_AVX2 = fsopt_runs_avx2()
