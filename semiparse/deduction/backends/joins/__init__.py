"""The join kernel: the interpreter's algorithm in Numba, for any spec over floats."""
