"""Keeps modes that nothing sees from troubling the Kalman filter of a constant plant."""

from obsfilt._base.checks import Array
from obsfilt._base.tolerances import HARMLESS_RADIUS
from obsfilt._filtering.algebraic import clean_product
from obsfilt._model.balancing import balance_plant
from obsfilt._model.plant import Plant
from obsfilt._numerics.hidden_modes import quotient_maps, undetectable
from obsfilt._numerics.rank import RankRule
from obsfilt._numerics.region import Region, spectral_radius


def without_unseen_growth(plant: Plant) -> tuple[Plant, Array]:
    """A plant with E = I, less the growing modes that y and z miss; and the map to its state.

    Their variance would in time swamp the rest.
    """
    identity = plant.E
    if plant.Cz.shape == identity.shape and plant.Cz.tobytes() == identity.tobytes():
        return plant, identity
    if plant.dt and spectral_radius(plant.A) < HARMLESS_RADIUS:
        return plant, identity
    scaled = balance_plant(plant, "dw")
    if plant.dt:
        harmless = Region(True, lambda mode: abs(mode) < HARMLESS_RADIUS)
    else:
        harmless = Region(False, lambda mode: mode.real <= (HARMLESS_RADIUS - 1) * scaled.size)
    unseen = undetectable(scaled.A, scaled.C, harmless, RankRule(), scaled.size)
    if not unseen.dim:
        return plant, identity
    to_state, from_state = quotient_maps(unseen, scaled.states)
    quotient = Plant(
        to_state @ plant.A @ from_state,
        plant.C @ from_state,
        dt=plant.dt,
        Bu=to_state @ plant.Bu,
        Bw=to_state @ plant.Bw,
        Bd=clean_product(to_state, plant.Bd),
        Cz=plant.Cz @ from_state,
        **{name: getattr(plant, name) for name in ("Du", "Dw", "Dd", "Dzu", "Dzw", "Dzd")},
    )
    return quotient, to_state
