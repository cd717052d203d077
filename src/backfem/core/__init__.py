"""What every layer shares: protocols, parameters, observations, results and errors."""
