"""A section that is shaken from its base, solved on a reduced basis."""
