"""case.toml as text and as tables, and the kinds that it may name."""
