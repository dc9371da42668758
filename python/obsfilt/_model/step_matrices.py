"""Plants in the form that the compiled recursion takes."""

from obsfilt._base.checks import Array
from obsfilt._base.errors import InputError
from obsfilt._model.base import require_discrete
from obsfilt._model.plant import Plant, dense_plant, has_unknown_input, require_explicit
from obsfilt._model.stacks import compact
from obsfilt._model.varying_plant import LAYOUT, TimeVaryingPlant


def explicit_plant(plant: Plant, caller: str) -> Plant:
    """The same discrete plant with E = I; one that has d or a singular E is refused."""
    dense = dense_plant(plant, caller)
    require_discrete(dense, "plant", caller)
    advice = "use design, whose observer handles them"
    if has_unknown_input(dense):
        raise InputError(f"{caller} takes no plants with unknown inputs d; {advice}")
    return require_explicit(dense, caller, advice)


def plant_stacks(plant: Plant | TimeVaryingPlant) -> dict[str, Array]:
    """The matrices by name, each with three axes and a single entry if it is constant."""
    if isinstance(plant, Plant):
        return {name: getattr(plant, name)[None] for name in LAYOUT}
    return {name: compact(getattr(plant, name)) for name in LAYOUT}
