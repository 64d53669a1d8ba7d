"""A normal linear regression: a kind of model that has no lives, written on the interface alone."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import altjax as aj
from altjax.interface.model import AbstractModel
from altjax.interface.observations import Observations
from altjax.interface.planning import Outcomes
from altjax.stress.exposure import Constant

# The score's square is a polynomial of degree 4 in the error, so this rule is exact.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(3)


class Responses(Observations):
    y: jax.Array


class Regression(AbstractModel):
    """The mean response is the intercept plus the relations' line, as log life would be."""

    kind = "regression"

    @property
    def base_domains(self):
        return {"intercept": aj.real, "sigma": aj.positive}

    def mean(self, params, stress):
        return params["intercept"] - self.effect(params, stress.levels)

    def prepare(self, data):
        levels = self.coding.levels({name: data[name] for name in self.coding.columns})
        return Responses(np.ones(len(data["y"])), Constant(levels), np.asarray(data["y"], float))

    def log_likelihoods(self, params, observations, masked):
        return norm.logpdf(observations.y, self.mean(params, observations.stress), params["sigma"])

    def start(self, observations):
        centre = jnp.average(observations.y, weights=observations.count)
        variance = jnp.average((observations.y - centre) ** 2, weights=observations.count)
        return dict.fromkeys(self.domains, 0.0) | {"intercept": centre, "sigma": variance**0.5}

    def draw(self, params, experiment, key):
        errors = params["sigma"] * jax.random.normal(key, experiment.count.shape)
        stress = experiment.stress
        return Responses(experiment.count, stress, self.mean(params, stress) + errors)

    def outcomes(self, params, layout):
        y = self.mean(params, layout.stress) + params["sigma"] * NODES
        chances = jnp.broadcast_to(WEIGHTS / WEIGHTS.sum(), y.shape)
        return Outcomes(Responses(chances, layout.stress, y), chances)

    def table_of(self, observations, note):
        units = observations.take(observations.count > 0)
        return {"y": units.y, **units.stress.levels}
