"""Real data sets, and the two simulations of Bickel, Ritov and Tsybakov."""

from pathlib import Path as _Path

import numpy as _np
import pandas as _pd

from hierlasso._support import checks as _checks
from hierlasso._support import errors as _errors

__all__ = ["load", "simulate_linear", "simulate_steps"]


def load(name: str) -> _pd.DataFrame:
    """Load a data set that comes with the package. The response is last.

    Parameters
    ----------
    name : str
        One of these. The project's datasets/README.md gives their columns, sources and terms.

        - "abalone": the rings, and so the age, of 4,177 abalone (Nash and others 1994; CC BY 4.0)
        - "concrete": the strength of 1,030 samples (Yeh 1998; CC BY 4.0)
        - "health_claims": visits and costs in the RAND Health Insurance Experiment
        - "mortality": years to death or the end of follow-up, for the same people as "smokers"
        - "pension": the assets of 9,915 US households, and who could join a 401(k) plan
        - "smokers": deaths from 1983 to 1992 among 1,629 US smokers (NHEFS)
        - "wages": the weekly wages of 28,155 US men in 1988 (Current Population Survey)

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import hierlasso as hl
    >>> hl.datasets.load("abalone").shape
    (4177, 9)
    """
    _checks.one_of(
        "name",
        name,
        ("abalone", "concrete", "health_claims", "mortality", "pension", "smokers", "wages"),
    )
    package = _Path(__file__).parent
    # A wheel carries the files inside the package; a checkout has them beside it.
    packed = package / "_datasets" / f"{name}.csv"
    return _pd.read_csv(packed if packed.exists() else package.parent / "datasets" / packed.name)


def simulate_linear(n_rows: int = 100, correlation: float = 0.0, seed: int = 0) -> _pd.DataFrame:
    """The paper's first example: 150 standard normal predictors, of which ten matter.

    y is the sum of 10 / (25 + j**2) * zj for j from 1 to 10, plus noise of standard deviation 0.1.

    Parameters
    ----------
    n_rows : int, default 100
    correlation : float, default 0
        Between any two predictors. The paper uses 0 and 0.5.
    seed : int, default 0

    Returns
    -------
    DataFrame
        With columns z1 to z150, and y.

    Examples
    --------
    >>> import hierlasso as hl
    >>> hl.datasets.simulate_linear(correlation=0.5).shape
    (100, 151)
    """
    if not 0 <= correlation < 1:
        raise _errors.HierLassoError(
            f"correlation must be at least 0 and below 1; got {correlation!r}."
        )
    n_rows, rng = _size_and_generator(n_rows, seed)
    unique, common = rng.normal(size=(n_rows, 150)), rng.normal(size=(n_rows, 1))
    Z = _np.sqrt(1 - correlation) * unique + _np.sqrt(correlation) * common
    y = Z[:, :10] @ (10 / (25 + _np.arange(1, 11) ** 2)) + rng.normal(0, 0.1, n_rows)
    return _pd.DataFrame(Z, columns=[f"z{j}" for j in range(1, 151)]).assign(y=y)


def simulate_steps(n_rows: int = 250, seed: int = 0, noise: bool = True) -> _pd.DataFrame:
    """The paper's simulation: a window in x1, and a box in x2, x3 and x4, among ten uniforms.

    The window is 1/8 < x1 <= 1/4. The box is 1/8 < x2 <= 1/2, 1/8 < x3 <= 3/8 and 1/8 < x4 <= 5/8.
    Their terms have standard deviations 1 and 3, and normal noise makes the population R² 0.9.

    Parameters
    ----------
    n_rows : int, default 250
    seed : int, default 0
    noise : bool, default True
        If False, y is the true mean.

    Returns
    -------
    DataFrame
        With columns x1 to x10, and y.

    Examples
    --------
    >>> import hierlasso as hl
    >>> hl.datasets.simulate_steps(1000, noise=False)["y"].nunique()
    4
    """
    n_rows, rng = _size_and_generator(n_rows, seed)
    X = rng.uniform(size=(n_rows, 10))
    ends = _np.array([1 / 4, 1 / 2, 3 / 8, 5 / 8])
    inside, widths = (X[:, :4] > 1 / 8) & (X[:, :4] <= ends), ends - 1 / 8
    window, box = widths[0], widths[1:].prod()
    y = inside[:, 0] / _np.sqrt(window * (1 - window))
    y += 3 * inside[:, 1:].all(axis=1) / _np.sqrt(box * (1 - box))
    y += noise * rng.normal(0, _np.sqrt(10 / 9), n_rows)
    return _pd.DataFrame(X, columns=[f"x{j}" for j in range(1, 11)]).assign(y=y)


def _size_and_generator(n_rows: int, seed: int) -> tuple[int, _np.random.Generator]:
    generator = _np.random.default_rng(_checks.whole_number("seed", seed))
    return _checks.whole_number("n_rows", n_rows, 1), generator
