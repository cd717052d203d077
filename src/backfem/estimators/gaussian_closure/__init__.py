"""The Gaussian-closure filter (Hoshiya, Maruyama and Kumai).

`moments` holds the statistical linearisation, and `closure` the pass over a record, which `passes`
repeats. `settings` adds the last step, which is `likelihood` if part of the input is unmeasured.
"""

from backfem.estimators.gaussian_closure.settings import GaussianClosure

__all__ = ["GaussianClosure"]
