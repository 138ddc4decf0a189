from .matrix cimport value_t

cdef extern from "quad.h" nogil:
    ctypedef struct Quad "fsopt_quad":
        pass

    Quad fill "fsopt_quad_fill"(double value) noexcept
    Quad load_doubles "fsopt_quad_load"(const double* source) noexcept
    Quad load_floats "fsopt_quad_load_floats"(const float* source) noexcept
    void store "fsopt_quad_store"(double* target, Quad quad) noexcept
    Quad multiply_add "fsopt_quad_fma"(Quad a, Quad b, Quad added) noexcept
    double total "fsopt_quad_sum"(Quad quad) noexcept


cdef inline Quad load(const value_t* source) noexcept nogil:
    if value_t is double:
        return load_doubles(source)
    elif value_t is float:
        return load_floats(source)
    else:
        return fill(1)
