"""Everything that touches Numba's internals: kernels, vectors, references and the cache."""
