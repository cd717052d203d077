"""The solver's compiled engine. One call takes all parts through strain, law and force."""
