"""Several events, and the ways in which their records are compared with a model."""
