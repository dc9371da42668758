"""The base of the models, whose matrices must not change under a certificate."""

from typing import Any, NoReturn

import numpy as np


def realigned(value: Any) -> Any:
    """An unpickled array may lie at any byte of its message, where the core cannot read it."""
    return value.copy() if isinstance(value, np.ndarray) and not value.flags.aligned else value


class Immutable:
    """An object whose attributes are set once, and whose arrays stay read-only when pickled."""

    def _assign(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._assign(**{name: realigned(value) for name, value in state.items()})

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable")
