"""The wake that a result describes, at any point between its stations.

A result holds each snapshot's centres, widths, tilt, depth and hub jet, and these are used as they are. It
holds neither the steepness of the wake's edge nor the free wind with its gusts, which are fitted here.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.settings import Settings

# The exponent of the radius: 2 is a Gaussian, and a near wake has a flatter top.
_ORDERS = (2.0, 2.5, 3.0, 4.0, 5.0, 6.5, 8.0)
_LN2 = np.log(2)
# In diameters: how far the fit is shown beyond the outer stations, and to either side of the centre.
_BEYOND, _ASIDE = 0.2, 2.0
_USUAL_HUB_HEIGHT = 0.85
# Keeps a gradient that the points cannot see, such as a level scan's upwards, at zero.
_GUST_RIDGE = 0.05
_LEAST_POINTS, _MOST_POINTS = 12, 4000
# A width in m that makes a fit along a line the same at every height.
_ENDLESS = 1e9
_NAMES = ("centre_y", "centre_z", "width_y", "width_z", "rho", "depth", "jet_width", "jet_depth")


class FitSamples(NamedTuple):
    """Measured points. The arrays broadcast; `place` (m) and `beam` have x, y and z on their first axis."""

    snapshot: Ints
    place: Floats
    beam: Floats
    speed: Floats

    def take(self, chosen: Ints) -> "FitSamples":
        """Some of a list of points."""
        return FitSamples(
            self.snapshot[chosen], self.place[:, chosen], self.beam[:, chosen], self.speed[chosen]
        )


@dataclass(frozen=True)
class FittedWake:
    """One block's fits."""

    x: Floats
    """(station) In m."""
    parameters: Floats
    """(name, snapshot, station) As in `_NAMES`."""
    gaussian: bool
    """Whether the fits are the published Gaussians, for wind along the rotor axis."""
    diameter: float
    hub_height: float
    hub_speed: float
    crosswind: float
    """The free wind's slope dy/dx."""
    order: Floats
    """(station)"""
    wind: Floats | None = None
    """Coefficients of `_terms`."""
    gusts: Floats | None = None
    """(3, snapshot, station) Coefficients of `_gust_terms`, which the joint method also fits."""

    def deficit(self, snapshot: Ints | int, place: Floats) -> Floats:
        """In the unit of the result's `depth`; NaN far from the stations, and where nothing was tracked."""
        x, y, z = place
        own = self._between_stations(self.parameters, snapshot, x)
        centre_y, centre_z, width_y, width_z, rho, depth, jet_width, jet_depth = own
        u, v = (y - centre_y) / width_y, (z - centre_z) / width_z
        exponent = (u * u - 2 * rho * u * v + v * v) / (2 * (1 - rho * rho))
        # Every order has the same ellipse at half depth, which is what the result's widths describe.
        outer = np.exp(-_LN2 * (exponent / _LN2) ** (np.interp(x, self.x, self.order) / 2))
        above = np.where(width_z >= _ENDLESS / 2, 0.0, z - centre_z)
        jet = jet_depth * np.exp(-((y - centre_y) ** 2 + above**2) / (2 * jet_width**2))
        beyond = np.maximum(self.x[0] - x, x - self.x[-1]) > _BEYOND * self.diameter
        outside = beyond | (np.abs(y - centre_y) > _ASIDE * self.diameter)
        return np.where(outside, np.nan, depth * outer - jet * (1.0 if self.gaussian else outer))

    def speed(self, samples: FitSamples) -> Floats:
        """The line-of-sight speeds that this wake gives, in m/s."""
        if self.wind is None:
            return np.full(samples.speed.shape, np.nan)
        known, terms = self._terms(samples)
        speed = known + sum(factor * term for factor, term in zip(self.wind, terms, strict=True))
        if self.gusts is None:
            return speed
        gusts = self._between_stations(self.gusts, samples.snapshot, samples.place[0])
        return speed + (gusts * self._gust_terms(samples)).sum(axis=0)

    def completed(self, samples: FitSamples) -> "FittedWake":
        """With the free wind and the edge that best fit these points, a list of them on the stations."""
        usable = np.flatnonzero(np.isfinite(samples.speed + self.deficit(samples.snapshot, samples.place)))
        if usable.size < _LEAST_POINTS or not self.hub_speed > 0:
            return self
        every = samples.take(usable)
        # An odd stride, so as not to fall in step with the pattern.
        samples = samples.take(usable[:: usable.size // _MOST_POINTS | 1])
        wake = self._with_wind(samples)
        if self.gaussian:
            return wake
        wake, station, misfits = wake._with_gusts(every), self._station_of(samples), []
        for order in _ORDERS:
            left = samples.speed - replace(wake, order=np.full(self.x.size, order)).speed(samples)
            misfits.append(np.bincount(station, np.abs(left), self.x.size))
        order = np.take(_ORDERS, np.argmin(misfits, axis=0))
        return replace(self, order=order)._with_wind(samples)._with_gusts(every)

    def _station_of(self, samples: FitSamples) -> Ints:
        return np.searchsorted((self.x[1:] + self.x[:-1]) / 2, samples.place[0])

    def _between_stations(self, table: Floats, snapshot: Ints | int, x: Floats) -> Floats:
        """`table` (any, snapshot, station) at `x`. A station's values reach halfway to one without any."""
        position = np.interp(np.nan_to_num(x), self.x, np.arange(self.x.size))
        near, far = np.floor(position).astype(int), np.ceil(position).astype(int)
        share, before, after = position - near, table[:, snapshot, near], table[:, snapshot, far]
        between = before + share * (after - before)
        return np.where(np.isnan(between[0]), np.where(share < 0.5, before, after), between)

    def _gust_terms(self, samples: FitSamples) -> Floats:
        """A change of the free wind, and its gradients across and upwards."""
        (_, y, z), (along, across, _) = samples.place, samples.beam
        seen = along + self.crosswind * across
        return np.array(np.broadcast_arrays(seen, seen * y / self.diameter, seen * z / self.diameter))

    def _with_gusts(self, samples: FitSamples) -> "FittedWake":
        shape, terms = self.parameters.shape[1:], self._gust_terms(samples)
        left = samples.speed - self.speed(samples)
        group = np.ravel_multi_index((samples.snapshot, self._station_of(samples)), shape)
        normal, moment = np.zeros((np.prod(shape), 3, 3)), np.zeros((np.prod(shape), 3, 1))
        np.add.at(normal, group, np.einsum("ip,jp->pij", terms, terms))
        np.add.at(moment[..., 0], group, (terms * left).T)
        gusts = np.linalg.solve(normal + _GUST_RIDGE * np.eye(3), moment).T.reshape(3, *shape)
        # What lasts for the whole block is no gust, and stays in the residual.
        tracked = normal[:, 0, 0].reshape(shape) > 0
        lasting = gusts.sum(axis=1, keepdims=True) / np.maximum(tracked.sum(axis=0), 1)
        return replace(self, gusts=(gusts - lasting) * tracked)

    def _terms(self, samples: FitSamples) -> tuple[Floats, list[Floats]]:
        """The speeds that the result alone gives, and what each coefficient of `wind` adds to them."""
        (_, y, z), (along, across, _) = samples.place, samples.beam
        share = self.deficit(samples.snapshot, samples.place) / self.hub_speed
        level = np.log(np.maximum(1 + z / self.hub_height, 0.1))
        seen = along + self.crosswind * across
        slowed = seen * (1 - share)
        if self.gaussian:
            return self.hub_speed * slowed, [seen * level, seen * level**2]
        veer = across * z / self.diameter * (1 - share)
        return self.hub_speed * slowed, [
            slowed,
            slowed * level,
            slowed * y / self.diameter,
            veer,
            across * share,
        ]

    def _with_wind(self, samples: FitSamples) -> "FittedWake":
        known, terms = self._terms(samples)
        design, left = np.column_stack(terms), samples.speed - known
        weight = np.ones(left.size)
        # Least absolute deviations, by reweighting: a neighbour's wake should stay in the residual.
        for _ in range(4):
            normal = (design.T * weight) @ design + 1e-3 * weight.sum() * np.eye(len(terms))
            wind = np.linalg.solve(normal, (design.T * weight) @ left)
            weight = 1 / np.maximum(np.abs(left - design @ wind), 0.01 * self.hub_speed)
        return replace(self, wind=wind)


def fitted_wake(fits: xr.Dataset, block: xr.Dataset, settings: Settings) -> FittedWake:
    """The wake of one `block` of a result, whose snapshots are `fits` (time, station)."""
    unknown = np.full(fits["centre_y"].shape, np.nan)
    own = {name: fits[name].values.astype(float) if name in fits else unknown for name in _NAMES}
    gaussian = fits.attrs.get("method") != "joint" or settings.tracking.template is not None
    # Of a level scan, a Gaussian is fitted along the line alone, and the joint method's wake is round.
    own["width_z"] = np.where(
        np.isnan(own["width_z"]), _ENDLESS if gaussian else own["width_y"], own["width_z"]
    )
    for name, absent in {"centre_z": 0.0, "rho": 0.0, "jet_depth": 0.0, "jet_width": 1.0}.items():
        own[name] = np.nan_to_num(own[name], nan=absent)
    own["jet_width"] = np.maximum(own["jet_width"], 1e-9)
    diameter, stations = settings.turbine.rotor_diameter, fits["station"].values
    return FittedWake(
        x=stations * diameter,
        parameters=np.array([own[name] for name in _NAMES]),
        gaussian=gaussian,
        diameter=diameter,
        hub_height=settings.turbine.hub_height or _USUAL_HUB_HEIGHT * diameter,
        hub_speed=float(block.get("inflow_speed", np.nan)),
        crosswind=-np.tan(np.radians(np.nan_to_num(float(block.get("flow_angle", 0.0))))),
        order=np.full(stations.size, 2.0 if gaussian else 3.0),
    )
