"""The extended Kalman filter with weighted global iteration (Noda and Kubota).

The state joins the model's response with the unknowns. `one_pass` filters the record once,
`iteration` repeats that, and `settings` sets up the two stages and the last step.
"""

from backfem.estimators.ek_wgi.settings import EkWgi

__all__ = ["EkWgi"]
