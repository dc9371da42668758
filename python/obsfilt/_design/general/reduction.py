"""The steps of the reduction, in order, and the two entries that take a `Plant` to them."""

from dataclasses import dataclass

from obsfilt._base.limits import require_memory
from obsfilt._design.general.derivatives import differentiate_exact_rows
from obsfilt._design.general.equations import Equations, write_equations
from obsfilt._design.general.exact import split_exact
from obsfilt._design.general.loud_noise import separate_loud_noise
from obsfilt._design.general.reasons import worded
from obsfilt._design.general.refusal import Code, Refusal, RefusalError, margins_of
from obsfilt._design.general.table import Table
from obsfilt._design.general.unknowns import remove_unknowns
from obsfilt._model.plant import Plant, is_descriptor, plant_arrays
from obsfilt._model.plant_arrays import PlantArrays
from obsfilt._numerics.rank import RankRule


@dataclass(frozen=True, eq=False)
class Reduction:
    """A plant's equations, and the regular table to which they reduce."""

    equations: Equations
    table: Table
    delay: int
    # The part of `delay` that the table does not hold.
    lag: int
    # Whether the regular problem's filter may use the present innovation.
    feedthrough: bool

    @property
    def changed_nothing(self) -> bool:
        return self.table is self.equations.table


def least_delay(plant: Plant, rule: RankRule) -> int:
    """The least delay of a stable observer that ignores d; else an error says why not."""
    arrays = plant_arrays(plant)
    arrays = arrays.divided_by_e() if is_descriptor(arrays) else arrays
    with worded(plant.names):
        unbiased = remove_unknowns(write_equations(arrays, rule, feedthrough=True), rule)
        if unbiased.doubt:
            raise RefusalError(unbiased.doubt)
    return unbiased.delay


def reduce_plant(plant: Plant, delay: int | None, feedthrough: bool, rule: RankRule) -> Reduction:
    """Reduce for the given delay, or for the least. E must be I, or have no inverse."""
    with worded(plant.names):
        return _reduce(plant_arrays(plant), delay, feedthrough, rule)


def _reduce(plant: PlantArrays, delay: int | None, feedthrough: bool, rule: RankRule) -> Reduction:
    equations = write_equations(plant, rule, feedthrough=feedthrough)
    unbiased = remove_unknowns(equations, rule)
    feeds_through = feedthrough or equations.stores_y
    least = unbiased.delay + (unbiased.needs_feedthrough and not feeds_through)
    if least and not equations.discrete:
        raise RefusalError(Refusal(Code.NEEDS_FEEDTHROUGH))
    delay = least if delay is None else delay
    if delay < least:
        code = Code.DELAY_TOO_SHORT if feedthrough else Code.DELAY_TOO_SHORT_WITHOUT_FEEDTHROUGH
        margins = margins_of(rule, unbiased.table.size)
        raise RefusalError(Refusal(code, margins, delay=delay, least_delay=least))

    table = split_exact(unbiased.table, equations.discrete, rule)
    if not equations.discrete:
        table = differentiate_exact_rows(table, len(table.constraints), rule)
    if table is not equations.table:
        table = separate_loud_noise(table, equations.units.noises, feedthrough=feeds_through)
    # Further delay is left to the gains: behind a long register, an unstable zero would look
    # harmless.
    if delay > unbiased.delay:
        require_room_for_delay(len(table.dynamics), len(table.outputs), delay)
    return Reduction(equations, table, delay, delay - unbiased.delay, feeds_through)


def require_room_for_delay(states: int, estimated_outputs: int, delay: int) -> None:
    """Each step of delay adds a copy of z to the observer's state."""
    advice = "use a shorter delay, or kalman_filter(smooth=True) for a whole record"
    order = states + delay * estimated_outputs
    require_memory(8 * 24 * order**2, f"an observer with delay {delay:,}", advice)
