"""The two figures of Lin, Ma and Yang: convergence from either side of the optimum."""
