"""Simulations whose true curves, jumps, interactions and null variables are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

MEANS = {"gaussian": lambda eta: eta, "binomial": special.expit, "poisson": np.exp}
SCALES = {"gaussian": 1.0, "binomial": 1.0, "poisson": 0.5}  # of the signal
CLUSTER_ROWS = 10


class Truth(NamedTuple):
    predictors: Callable  # from a generator and a number of rows
    signal: Callable  # from a mapping of columns; about centred
    active: tuple[str, ...]
    null: tuple[str, ...]
    jumping: tuple[str, ...] = ()
    interacting: tuple[str, ...] = ()
    noise: Callable = lambda rng, X: rng.normal(size=len(X))
    is_clustered: bool = False

    def eta(self, X, family):
        return SCALES[family] * self.signal(X) + (family == "poisson")

    def draw(self, n_rows, family, seed):
        rng = np.random.default_rng([seed, n_rows])
        X = self.predictors(rng, n_rows)
        mean = MEANS[family](self.eta(X, family))
        if family == "gaussian":
            return X.assign(y=mean + self.noise(rng, X))
        return X.assign(y=rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean))

    def options(self, n_rows, family, seed):
        groups = np.arange(n_rows) // CLUSTER_ROWS if self.is_clustered else None
        return {"family": family, "seed": seed, "groups": groups}


def uniforms(rng, n_rows):
    return pd.DataFrame(rng.uniform(size=(n_rows, 6)), columns=list("abcdwz"))


def correlated(rng, n_rows):
    X = np.sqrt(0.9) * rng.normal(size=(n_rows, 1)) + np.sqrt(0.1) * rng.normal(size=(n_rows, 3))
    return pd.DataFrame(X, columns=list("abz"))


def skewed(rng, n_rows):
    """An income, an age in years, a normal score, and a null that goes with the income."""
    a = rng.lognormal(0, 0.6, n_rows)
    b, c, z = rng.integers(18, 80, n_rows), *rng.normal(size=(2, n_rows))
    return pd.DataFrame({"a": a, "b": b.astype(float), "c": c, "z": z + 1.5 * np.log(a)})


def in_clusters(rng, n_rows):
    """The rows of a cluster share a and z."""
    X = uniforms(rng, n_rows)
    first = np.arange(n_rows) // CLUSTER_ROWS * CLUSTER_ROWS
    return X.assign(a=X.a.to_numpy()[first], z=X.z.to_numpy()[first])


def shared_noise(rng, X):
    own, shared = rng.normal(size=(2, len(X)))
    return 0.8 * own + 0.6 * shared[np.arange(len(X)) // CLUSTER_ROWS]


def smooth(X):
    waves = np.sin(2 * np.pi * X["a"]) + 6 * (X["b"] - 0.5) ** 2
    return waves + np.log(X["c"] + 0.05) / 2 + 1.5 * (1 - np.exp(-5 * X["d"])) - 1.3


def rough(X):
    product = 8 * np.maximum(X["c"] - 0.3, 0) * X["d"]
    return np.sin(2 * np.pi * X["a"]) + 1.5 * (X["b"] > 0.6) + product + X["w"] / 2 - 1.8


def curved(X):
    return np.sin(1.5 * X["a"]) + X["b"] ** 2 / 2 - 0.5


def bumps(X):
    return np.log(X["a"]) + 1.2 * np.exp(-(((X["b"] - 45) / 12) ** 2)) + np.tanh(2 * X["c"]) - 0.4


def stairs(X):
    steps = 1.2 * (X["a"] > 0.27) - 2 * (X["a"] > 0.71) + 1.5 * (X["b"] > 0.45)
    return steps + 4 * np.abs(X["c"] - 0.4) - 2


TRUTHS = {
    "smooth": Truth(uniforms, smooth, tuple("abcd"), tuple("wz")),
    "rough": Truth(uniforms, rough, tuple("abcdw"), ("z",), ("b",), ("c", "d")),
    "curved": Truth(correlated, curved, tuple("ab"), ("z",)),
    "bumps": Truth(
        skewed,
        bumps,
        tuple("abc"),
        ("z",),
        noise=lambda rng, X: rng.normal(size=len(X)) * np.sqrt(X.a) * 0.9,
    ),
    "stairs": Truth(uniforms, stairs, tuple("abc"), tuple("dwz"), ("a", "b")),
    "clusters": Truth(
        in_clusters, smooth, tuple("abcd"), tuple("wz"), noise=shared_noise, is_clustered=True
    ),
}


def composite(n_rows, seed):
    """Five weak causes, and a null score z that is a noisy total of them, correlated 0.9."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 5))).add_prefix("x")
    total = X.sum(axis=1)
    z = 0.9 * total / np.sqrt(5) + np.sqrt(0.19) * rng.normal(size=n_rows)
    return X.assign(z=z, y=0.2 * total + rng.normal(size=n_rows))


def weak(n_rows, seed):
    """Three weak lines, a weak U in x3, and six null variables."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 10))).add_prefix("x")
    return X.assign(y=0.2 * (X.x0 + X.x1 + X.x2) + 0.14 * X.x3**2 + rng.normal(size=n_rows))
