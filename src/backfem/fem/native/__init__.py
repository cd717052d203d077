"""What compiled code needs beyond numba: vector arithmetic, and arrays and calls by address."""
