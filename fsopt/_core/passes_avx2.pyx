"""The passes again, compiled for processors with AVX2 and FMA."""

include "passes.pyx"
