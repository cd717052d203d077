"""The settings of the ARMA Kalman filter (Iemura, Igarashi and Sakabe, section 3)."""

from backfem.core.errors import InputError
from backfem.core.protocols.problem import Problem
from backfem.estimators.tracking.regression.arma import arma_filter, arma_relations
from backfem.estimators.tracking.regression.layout import Layout, Part
from backfem.estimators.tracking.regression.settings import TangentSettings
from backfem.estimators.tracking.regression.storeys import Follower
from backfem.estimators.tracking.settings import regression_of


class ArmaKalman(TangentSettings):
    """A Kalman filter on each storey's ARMA coefficients, which is reset when they jump."""

    def check_layout(self, problem: Problem) -> None:
        super().check_layout(problem)
        assert problem.excitation is not None
        for equation in regression_of(problem).equations:
            if equation.oscillator is None:
                cause = f'the model does not offer "{equation.name}" as an oscillator'
                raise InputError(cause, 'Use "window-least-squares".', where="estimator.kind")
            omega = (equation.oscillator.values[0] / equation.oscillator.mass) ** 0.5
            if omega * problem.excitation.dt > 1.5:
                raise InputError(
                    f'"{equation.name}" vibrates too fast for this method at samples'
                    f" {problem.excitation.dt:g} s apart",
                    'Check its mass and stiffness, or use "window-least-squares".',
                    where="estimator.kind",
                )

    def layout(self, problem: Problem) -> Layout:
        return Layout(problem, regression_of(problem), self.tangent, arma_relations)

    def follower(self, layout: Layout, part: Part) -> Follower:
        return arma_filter(layout, part, self.reset)
