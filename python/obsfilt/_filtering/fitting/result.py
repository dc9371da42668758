"""What `fit` gives."""

import math
from dataclasses import dataclass

from obsfilt._base.wording import counted
from obsfilt._filtering.fitting.parameters import AnyPlant


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A plant fitted by maximum likelihood. It prints as a table.

    Attributes
    ----------
    plant : Plant or TimeVaryingPlant
        The plant with the fitted parameters.
    parameters : dict of str to float
        The estimates.
    standard_errors : dict of str to float
        From the Hessian of the log-likelihood; inf for an undetermined parameter. For one at zero,
        it is the value at which the log-likelihood has fallen by about 1/2.
    log_likelihood : float
        That which `kalman_filter` gives for `plant`, summed over the records.
    aic : float
        Twice the number of parameters, less twice the log-likelihood.
    converged : bool
        Whether the search ended at a maximum. It may be a local one.
    at_zero : tuple of str
        The variances, or other positive parameters, whose best value is zero.
    undetermined : tuple of str
        The parameters that can change, alone or together, without changing the likelihood.

    Examples
    --------
    >>> import obsfilt as of
    >>> constant = of.Plant.from_covariances(A=1, C=1, Q=1, R=1, dt=1)
    >>> of.fit(constant, [1.0, -1.0] * 10).at_zero
    ('Q[0, 0]',)
    """

    plant: AnyPlant
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    converged: bool
    at_zero: tuple[str, ...]

    @property
    def aic(self) -> float:
        """Akaike's criterion; of two models of one record, the lower is the better."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters whose standard error is inf."""
        return tuple(name for name, error in self.standard_errors.items() if error == math.inf)

    def __repr__(self) -> str:
        width = max(len(name) for name in ("parameter", *self.parameters))
        lines = [f"{'parameter':{width}}  {'estimate':>12}  {'standard error':>14}"]
        for name, value in self.parameters.items():
            note = "  at zero" if name in self.at_zero else ""
            if self.converged and name in self.undetermined:
                note = "  not determined by the record"
            lines.append(f"{name:{width}}  {value:12.6g}  {self.standard_errors[name]:14.4g}{note}")
        lines.append(
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.4f} with "
            + counted(len(self.parameters), "parameter")
        )
        if not self.converged:
            lines.append("The search has not converged: these are not maximum-likelihood values.")
        return "\n".join(lines)
