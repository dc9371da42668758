"""Measures an observer against a plant, knowing nothing of how it was designed."""

from obsfilt._certificate.certificate import Certificate, certified
from obsfilt._certificate.realization import (
    ErrorDynamics,
    ExplicitForm,
    error_dynamics,
    explicit_form,
)

__all__ = [
    "Certificate",
    "ErrorDynamics",
    "ExplicitForm",
    "certified",
    "error_dynamics",
    "explicit_form",
]
