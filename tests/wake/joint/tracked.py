"""Simulated campaigns, tracked. The simulator's wakes are not the fit's model."""

from functools import cache

import numpy as np

from waketrack.simulate import Scenario, simulate_campaign
from waketrack.wake.track import track_scans


@cache
def campaign(**scenario):
    # One seed for all, since making the turbulence costs more than scanning it.
    return simulate_campaign(Scenario(seed=7, **scenario))


def track(simulated, *, mast=True, scada=False, **tracking):
    settings = simulated.settings
    settings = settings.model_copy(update={"tracking": settings.tracking.model_copy(update=tracking)})
    tables = simulated.mast if mast else None, simulated.scada if scada else None
    return track_scans(simulated.scans, settings, *tables).sel(block=simulated.truth.block)


def centres_beside_truth(result, truth):
    return result.centre_y, truth.centre_y.reindex(time=result.time, method="nearest")


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
