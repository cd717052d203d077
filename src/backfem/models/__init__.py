"""The built-in forward models."""
