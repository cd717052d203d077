"""The probability that a storey's drift passes a limit during random shaking."""
