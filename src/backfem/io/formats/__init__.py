"""The built-in readers of instruments' and networks' own formats."""
