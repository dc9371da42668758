"""The one gain solver, which every method calls once it has reduced its plant to a `problem`.

cpp/gains takes the Riccati path, and follows optima that are only limits. It calls `lmi` back.
"""

from obsfilt._gains.choice import Goal, check_options, choose_gains
from obsfilt._gains.shortfall import warn_of

__all__ = ["Goal", "check_options", "choose_gains", "warn_of"]
