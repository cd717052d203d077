"""What `run`, `simulate`, `plan`, `twin` and `exceedance` do once the model is built."""
