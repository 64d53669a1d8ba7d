"""The units of one run as counts, where many share a row."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from altjax.arrays import Array, Numbers, Real
from altjax.lives.planning.outcomes import interval_rows
from altjax.lives.rows import RIGHT
from altjax.plans.layout import Layout


def survivor_rows(layout: Layout, surviving: Numbers, leave: Array) -> tuple[Array, ...]:
    """A row for each group's survivors at each stop. A rule with no timetable has one stop."""
    latest = jnp.max(jnp.where(surviving, leave, 0.0), axis=1, keepdims=True)
    stops = layout.timetable()
    stops = jnp.where(stops > 0, jnp.minimum(stops, latest), latest)
    by = jnp.sum(surviving[:, None] & (leave <= stops[..., None]), axis=-1, dtype=jnp.int32)
    count = jnp.diff(by, prepend=0).ravel()
    time = jnp.where(count > 0, stops.ravel(), 1.0)
    group = jnp.asarray(np.repeat(np.arange(len(stops)), stops.shape[1]))
    return jnp.full(count.shape, RIGHT), time, time, count, group


def inspected_rows(
    layout: Layout, members: Numbers, lives: Array, leave: Array, causes: Mapping[int, Real]
) -> tuple[Array, ...]:
    """Inspected units as counts: failures in each interval by cause, and survivors at each stop.

    The last array has each row's cause.
    """
    inspections, stops = layout.inspection_times(), layout.timetable()

    def counts(among: Array, times: Array, edges: Array) -> Array:
        by = jnp.sum((members & among)[:, None] & (times <= edges[..., None]), -1, dtype=jnp.int32)
        return jnp.diff(by, prepend=0)

    kind, time, upper = (jnp.tile(each, len(causes)) for each in interval_rows(inspections))
    by_cause = ((lives <= leave) & each for each in causes.values())
    failures = jnp.hstack([counts(each, lives, inspections[:, 1:]) for each in by_cause])
    mode = np.append(np.repeat([*causes], inspections.shape[1] - 1), [-1] * stops.shape[1])
    survivors = counts(lives > leave, leave, stops)
    failed = (kind, time, upper, failures)
    left = (jnp.full(stops.shape, RIGHT), stops, stops, survivors)
    kind, time, upper, count = map(jnp.hstack, zip(failed, left, strict=True))
    time, upper = (jnp.where(count > 0, each, 1.0).ravel() for each in (time, upper))
    group = jnp.asarray(np.repeat(np.arange(len(kind)), kind.shape[1]))
    mode = jnp.tile(mode, len(kind)).astype(jnp.int8)
    return kind.ravel(), time, upper, count.ravel(), group, mode
