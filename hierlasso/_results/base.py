"""What every group of a fit's methods may rely on."""

from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._refit.record import Refit


class HasRefit:
    @property
    def _refit(self) -> Refit:
        """The record that all the numbers come from."""
        raise NotImplementedError

    @property
    def _answers(self) -> EquationAnswers:
        """That record, with what its covariance assumes of the noise."""
        raise NotImplementedError
