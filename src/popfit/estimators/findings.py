"""What an estimator has to say about how far its result can be trusted."""

from dataclasses import dataclass

_BLOCKING = ("not_converged", "undetermined", "at_bound")


@dataclass(frozen=True)
class Finding:
    """One remark on an estimate.

    Attributes
    ----------
    code : str
        ``not_converged``, ``undetermined`` and ``at_bound`` make the estimate's ``ok`` false.
        ``multiple_optima``, ``autocorrelated``, ``overdispersed``, ``unbalanced``,
        ``rows_skipped``, ``prior_driven`` and ``poor_fit`` only inform.
    parameters : tuple of str
        The parameters concerned, if any.
    message : str
        What was found, and the next step.
    """

    code: str
    parameters: tuple[str, ...]
    message: str

    @property
    def blocking(self) -> bool:
        """Whether this finding makes the estimate's ``ok`` false."""
        return self.code in _BLOCKING

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
