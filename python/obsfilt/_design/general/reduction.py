"""The steps of the reduction, in order."""

from dataclasses import dataclass

from obsfilt._base.errors import AccuracyError, InfeasibleError
from obsfilt._base.limits import require_memory
from obsfilt._design.general import reasons
from obsfilt._design.general.derivatives import differentiate_exact_rows
from obsfilt._design.general.equations import Equations, write_equations
from obsfilt._design.general.exact import split_exact
from obsfilt._design.general.loud_noise import separate_loud_noise
from obsfilt._design.general.table import Table
from obsfilt._design.general.unknowns import remove_unknowns
from obsfilt._model.plant import Plant
from obsfilt._numerics.rank import RankRule


@dataclass(frozen=True, eq=False)
class Reduction:
    """A plant's equations, and the regular table to which they reduce."""

    equations: Equations
    table: Table
    delay: int
    # The part of `delay` that the table does not hold.
    lag: int
    # Whether the kernel's filter may use the present innovation.
    feedthrough: bool

    @property
    def changed_nothing(self) -> bool:
        return self.table is self.equations.table


def least_delay(plant: Plant, rule: RankRule) -> int:
    """The least delay of a stable observer that ignores d; else an error says why not."""
    equations = write_equations(plant, rule, feedthrough=True)
    unbiased = remove_unknowns(equations, rule)
    if unbiased.doubt:
        raise AccuracyError(f"{unbiased.doubt}. design returns an observer if it can verify one")
    return unbiased.delay


def reduce_plant(plant: Plant, delay: int | None, feedthrough: bool, rule: RankRule) -> Reduction:
    """Reduce for the given delay, or for the least."""
    equations = write_equations(plant, rule, feedthrough=feedthrough)
    unbiased = remove_unknowns(equations, rule)
    feeds_through = feedthrough or equations.stores_y
    least = unbiased.delay + (unbiased.needs_feedthrough and not feeds_through)
    if least and not equations.discrete:
        raise InfeasibleError(reasons.NEEDS_FEEDTHROUGH)
    delay = least if delay is None else delay
    if delay < least:
        raise reasons.refusal(
            reasons.delay_too_short(delay, least, feedthrough), unbiased.table, rule
        )

    table = split_exact(unbiased.table, equations.discrete, rule)
    if not equations.discrete:
        table = differentiate_exact_rows(table, len(table.zero), rule)
    if table is not equations.table:
        table = separate_loud_noise(table, equations.units.noises, feedthrough=feeds_through)
    # Further delay is left to the gains: behind a long register, an unstable zero would look
    # harmless.
    if delay > unbiased.delay:
        require_room_for_delay(len(table.next), len(table.target), delay)
    return Reduction(equations, table, delay, delay - unbiased.delay, feeds_through)


def require_room_for_delay(states: int, targets: int, delay: int) -> None:
    """Each step of delay adds a copy of z to the observer's state."""
    advice = "use a shorter delay, or kalman_filter(smooth=True) for a whole record"
    order = states + delay * targets
    require_memory(8 * 24 * order**2, f"an observer with delay {delay:,}", advice)
