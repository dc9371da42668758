"""The phrases that messages and reprs share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence


def counted(number: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "3 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], joint: str = "and", *, most: int = 5) -> str:
    """Names as a phrase, such as "a, b and c". Those beyond `most` are only counted."""
    shown = list(names)
    if len(shown) > most:
        shown[most:] = [f"{len(shown) - most} more"]
    return f"{', '.join(shown[:-1])} {joint} {shown[-1]}" if len(shown) > 1 else "".join(shown)


def catalogue(names: Iterable[str], most: int = 20) -> str:
    """The names that a user can choose from, with only commas between them, as flags take them."""
    shown = list(names)
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "") or "nothing"


def name_entries(
    signal: str, indices: Iterable[int], names: Mapping[str, Sequence[str]] | None = None
) -> str:
    """Entries of a signal by a model's `names`, or else as "d[0] and d[2]"; without any, "d"."""
    labels = names.get(signal) if names else None
    return listed(labels[i] if labels else f"{signal}[{i}]" for i in indices) or signal


def name_modes(modes: Iterable[complex], most: int = 6) -> str:
    """Eigenvalues as a phrase, such as "the modes at 1.2 and 0.6 +- 0.8j"."""
    names = dict.fromkeys(_name_mode(complex(mode)) for mode in modes)
    if not names:
        return "no mode"
    return f"the {'mode' if len(names) == 1 else 'modes'} at {listed(names, most=most)}"


def _name_mode(mode: complex) -> str:
    real = 0.0 if abs(mode.real) <= 1e-12 * abs(mode) else mode.real
    is_real = abs(mode.imag) <= 1e-7 * abs(mode)
    # A slow mode of a finely sampled plant must not read as 1.
    digits = 12 if 1e-11 < abs(abs(mode) - 1) < 1e-5 else 6
    return f"{real:.{digits}g}" + ("" if is_real else f" +- {abs(mode.imag):.{digits}g}j")


def name_period(dt: float) -> str:
    """A model's kind of time, for its repr."""
    return f"dt={dt:g}" if dt else "continuous"


def name_sizes(sizes: Mapping[str, int]) -> str:
    """The lengths of a model's signals, for its repr."""
    return ", ".join(f"{signal}: {size}" for signal, size in sizes.items())


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers the choice nearest to a misspelt word, if one is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[near[0]]!r}?" if near else ""
