"""The one gain solver, which every method calls once it has reduced its plant to a `problem`.

`choice` picks between the paths `riccati` and `lmi`. Where `noise_zeros` finds that no stable
filter attains the optimum, `limit` follows `fictitious_noise` until `lower_bounds` shows it near.
"""

from obsfilt._gains.choice import Goal, check_options, choose_gains
from obsfilt._gains.limit import warn_of

__all__ = ["Goal", "check_options", "choose_gains", "warn_of"]
