"""What every group of a fit's methods may rely on."""

from hierlasso._refit.record import Refit


class HasRefit:
    @property
    def _refit(self) -> Refit:
        """The record that all the numbers come from."""
        raise NotImplementedError
