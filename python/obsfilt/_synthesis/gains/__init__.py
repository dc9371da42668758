"""The one gain solver, which every method calls once it has reduced its plant to a kernel.

`choice` picks between the paths `riccati` and `lmi`. Where `noise_zeros` finds that no stable
filter attains the optimum, `fictitious_noise` supplies kernels that come close.
"""

from obsfilt._synthesis.gains.choice import check_options, choose_gains

__all__ = ["check_options", "choose_gains"]
