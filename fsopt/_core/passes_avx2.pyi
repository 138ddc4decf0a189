from fsopt._core.passes import Passes as Passes
