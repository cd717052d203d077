"""What is known before a fit: the unknowns with their priors, and the readings."""
