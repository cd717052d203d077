"""From checked tables and their files to unknowns and readings. Runs no model."""
