"""A mesh, slit along its walls and sorted into blocks. No value of a parameter changes it."""
