"""The keys that every staged model of the ground shares: soils, strata, structures and time."""
