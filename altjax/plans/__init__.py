"""Tests on paper. Any continuous number in a plan may be `Free`."""

from altjax.plans.constant import over_region, partial, three_level, two_level
from altjax.plans.plan import Group, Plan, general
from altjax.plans.varying import multi_step, ramp, simple_step, step_partial

__all__ = [
    "Group",
    "Plan",
    "general",
    "multi_step",
    "over_region",
    "partial",
    "ramp",
    "simple_step",
    "step_partial",
    "three_level",
    "two_level",
]
