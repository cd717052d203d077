"""The fixed figures that decide a verdict, each with its reason."""

LIKELY = 0.05
"""The probability from which a limit is said to be at risk."""

DRAWS = 4000
"""The samples behind such a probability, which then has a standard error of 0.35 %."""

LARGE_RESIDUALS, FAR_TOO_LARGE = 1.3, 3.0
"""Residuals over the stated noise. A stated std is seldom better known than the first. Beyond the
second, nine tenths of their variance is unexplained."""

POOR_FIT, NO_FIT = 0.5, 0.8
"""Relative errors. At the first a quarter of the signal's power is missed, at the second most."""

WORSE = 1.5
"""A sensor's residuals over those of its like. Instruments of one kind differ by less."""

CLOSE_FIT = 0.05
"""A fit as close as this leaves little room for a fault of the model, whatever its pattern."""

EXACT_FIT = 2e-3
"""Residuals under this share of the readings are too small to raise a doubt of their own."""

RARE = 0.0027
"""A sound first guess or reading lies further out with this probability: 3 standard deviations."""

BEYOND_A_BOUND = 0.09
"""Samples are heaped against a bound if a normal of their mean and spread has this beyond it. One
that is cut at its very peak has 0.093."""

UNSEEN = 0.8
"""The share of the prior's variance that is left along a direction which the readings miss."""

DETERMINED = 0.7
"""The data must cut the prior's standard deviation to this share, which halves its variance."""

ENTANGLED = 4.0
"""A combination is named if it is this many times less certain than its parts would be alone."""

TOLERATED_CURVE = 0.25
"""The error of a linear band that passes, as a share of its half-width. A tail then holds 7 %."""

NEGLIGIBLE, NEGLIGIBLE_IF_STAGED = 0.005, 0.03
"""Errors of a band that pass in any case, as a share of a sensor's largest response. A staged
forecast's model error hides far more."""

WIDE = 0.3
"""An unknown that keeps this share of its prior's width may yet bend a forecast, and is probed."""

FAR_OFF = 0.25
"""A miss of this share of the response is more than an ordinary fault of a model explains."""
