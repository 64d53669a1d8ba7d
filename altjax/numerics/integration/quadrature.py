"""Fixed quadrature rules, so that integrals are deterministic and differentiable."""

from collections.abc import Callable

import numpy as np

from altjax.arrays import Floats

Rule = tuple[Floats, Floats]


def tanh_sinh(size: int, reach: float = 3.0) -> Rule:
    """Nodes and weights on (0, 1) for integrands that may be singular at either end."""
    steps = np.linspace(-reach, reach, size)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.cosh(steps) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def gauss_legendre(size: int) -> Rule:
    """Nodes and weights on (0, 1) for smooth integrands."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def clenshaw_curtis(size: int) -> Rule:
    """Nodes and weights on [0, 1]. The ends are nodes, and every other node makes a rule too."""
    return _interpolatory(-np.cos(np.linspace(0, np.pi, size)))


def fejer(size: int) -> Rule:
    """Clenshaw and Curtis's nodes but for the ends, for integrands that may jump there."""
    return _interpolatory(-np.cos(np.linspace(0, np.pi, size + 2)[1:-1]))


def _interpolatory(nodes: Floats) -> Rule:
    moments = np.array([0.0 if k % 2 else 1 / (1 - k * k) for k in range(len(nodes))])
    vandermonde = np.polynomial.chebyshev.chebvander(nodes, len(nodes) - 1)
    return (nodes + 1) / 2, np.linalg.solve(vandermonde.T, moments).astype(np.float64)


def halved(rule: Callable[[int], Rule], size: int) -> Floats:
    """Weights that use every other node. The gap to the full rule bounds that one's error."""
    weights = np.zeros(size)
    weights[::2] = rule(size // 2 + 1)[1]
    return weights
