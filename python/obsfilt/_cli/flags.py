"""The library's messages in the words of the command line: flags in place of calls and keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from obsfilt._base.errors import ObsfiltError, collected_warnings, warn

_CALLS = {
    "unknown_input_observer": "--kind unknown-input",
    "differentiating_observer": "--kind differentiating",
    "singular_observer": "--kind singular",
    "functional_filter": "--kind functional",
    "reduced_order_filter": "--kind reduced",
    "time_varying_filter": "--kind varying",
    "sampled_data_observer": "--kind sampled",
    "low_rank_filter": "--low-rank",
    "reduce_model": "obsfilt reduce",
}
_KEYWORDS = "gamma|delay|poles|order|observed|weight|starts|seed|threads|tol|initial_weight"

# In this order. Each pattern takes enough of its sentence that no name of a signal can match it.
_PHRASES = (
    (r"use design\(plant\.discretize\(h\)\)", "use --kind optimal with --discretize H"),
    (r"([Dd])esign for plant\.discretize\(h\)", r"\1esign with --discretize H"),
    (r"plant\.discretize\(h\), or design", "--discretize H, or --kind optimal"),
    (r"plant\.discretize\(h\)", "--discretize H"),
    (r"discretize the plant", "sample the plant with --discretize H"),
    (r"^discretize needs", "--discretize needs"),
    (r"reduce_model \(obsfilt reduce\)", "reduce_model"),
    (r"kalman_filter\(smooth=True\)", "obsfilt filter --smooth"),
    (r"analyze(?= the small plant)", "run obsfilt check on"),
    (r"analyze\(plant\)|analyze(?= tells)", "obsfilt check"),
    (r"(?<=use )design\b|(?<=_observer or )design\b", "--kind optimal"),
    (r"(?<=[;.] )design(?= (takes|has|needs|gives|returns)|, whose)", "--kind optimal"),
    (r"design, with a delay,", "--kind optimal, with a delay,"),
    (rf"\b({'|'.join(_CALLS)})\b", lambda found: _CALLS[found[0]]),
    (r"which gamma=None gives", "which leaving out --gamma gives"),
    (r"pass gamma=None", "leave out --gamma"),
    (r"leave delay as None", "leave out --delay"),
    (r"feedthrough=True", "leaving out --no-feedthrough"),
    (r"feedthrough=False", "--no-feedthrough"),
    (r"or allow feedthrough", "or leave out --no-feedthrough"),
    (r"Allow feedthrough", "Leave out --no-feedthrough"),
    (r"known_start=True", "--known-start"),
    (r"(use|try) uncorrelated=False", "leave out --uncorrelated"),
    (r'method="auto" or "lmi"', "--method auto or lmi"),
    (r'use "hinf" or "mixed"', "use --objective hinf or mixed"),
    (r'the objective "(\w+)"', r"--objective \1"),
    (r"; it may also be a predicate on eigenvalues, or None", ""),
    (r"give them as poles", "give them with --poles"),
    (r"room in region", "room within --decay and --radius"),
    (r"(or for|ask for) a region( in place of poles)?", r"\1 --decay or --radius"),
    (r"\banother h\b", "another --period"),
    (r"\banother tol\b", "another --tol"),
    (r"\b(a|a larger|raise|needs) gamma\b", r"\1 --gamma"),
    (r"\bgamma = ", "--gamma "),
    (rf"^({_KEYWORDS}|T)(?= (is|must|has|asks|leaves|splits|=) )", lambda found: flag_of(found[0])),
)


def flag_of(keyword: str) -> str:
    """As it is typed."""
    return "--" + keyword.replace("_", "-")


def in_flags(message: str) -> str:
    """The message with flags for the calls and keywords that it names."""
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)
    return message


@contextmanager
def naming_flags() -> Iterator[None]:
    """Reword the errors and warnings of the library within."""
    try:
        with collected_warnings() as held:
            yield
    except ObsfiltError as error:
        error.args = (in_flags(str(error)),)
        raise
    finally:
        for warning in held:
            warn(in_flags(str(warning)), type(warning))
