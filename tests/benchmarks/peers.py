"""Each model as a function from training and test rows to predictions and seconds of fitting.

The peers are R's earth and mgcv (Debian's r-cran-earth and r-cran-mgcv), and the PyPI packages
interpret-core, lightgbm and aplr.
"""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hierlasso as hl
from tests.benchmarks.common import everything, timed


def hierlasso(train, test, n_splits=None, regularized=False, **options):
    def fit():
        model = hl.HierLasso(everything(train), train, **options)
        if regularized:
            return model.fit_regularized()
        return model.fit_ensemble(n_splits) if n_splits else model.fit()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hl.HierLassoWarning)  # such as a level new in the test rows
        res, seconds = timed(fit)
        return res.predict(test), seconds


def numeric(train, test):
    """Dummy-coded factors, and medians with indicators for missing numbers."""
    X = pd.get_dummies(pd.concat([train, test]).iloc[:, :-1], dtype=float)
    gaps = X.loc[:, X.isna().any()].isna()
    X = np.column_stack([X.fillna(X.iloc[: len(train)].median()), gaps]).astype(float)
    return X[: len(train)], train.iloc[:, -1].to_numpy(dtype=float), X[len(train) :]


def earth(train, test, options="degree=2"):
    return in_r("earth.R", train, test, options)


def gam(train, test, family="gaussian", seed=None):
    return in_r("gam.R", train, test, family)


def in_r(script, train, test, options):
    with tempfile.TemporaryDirectory() as folder:
        for name, array in zip(("train", "y", "test"), numeric(train, test), strict=True):
            array.tofile(Path(folder, name))
        subprocess.run(["Rscript", Path(__file__).with_name(script), folder, options], check=True)
        seconds, *predicted = np.fromfile(Path(folder, "out"))
    return np.array(predicted), seconds


def ebm(train, test):
    from interpret.glassbox import ExplainableBoostingRegressor

    model = ExplainableBoostingRegressor(outer_bags=4, n_jobs=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that its plots hide missing values
        seconds = timed(model.fit, train.iloc[:, :-1], train.iloc[:, -1])[1]
    return model.predict(test.iloc[:, :-1]), seconds


def aplr(train, test, family="gaussian", seed=0):
    from aplr import APLRRegressor

    X, y, new = numeric(train, test)
    loss, link = {
        "gaussian": ("mse", "identity"),
        "binomial": (family, "logit"),
        "poisson": (family, "log"),
    }[family]
    model = APLRRegressor(loss_function=loss, link_function=link, n_jobs=1)
    # Its own five folds are drawn row by row, and can be empty on a few dozen rows.
    fold = np.random.default_rng(seed).permutation(len(y)) % 5
    validating = np.where(fold[:, None] == np.arange(5), -1, 1)
    seconds = timed(model.fit, X, y, cv_observations=validating)[1]
    return model.predict(new), seconds


def lightgbm(train, test):
    import lightgbm as lgb

    X, y, new = numeric(train, test)
    options = {"objective": "l2", "learning_rate": 0.05, "min_data_in_leaf": 10}
    options |= {"feature_fraction": 0.8, "num_threads": 1, "verbose": -1}

    def fit():
        stop = [lgb.early_stopping(50, verbose=False)]
        curve = lgb.cv(options, lgb.Dataset(X, y), 2000, nfold=3, stratified=False, callbacks=stop)
        return lgb.train(options, lgb.Dataset(X, y), len(curve["valid l2-mean"]))

    model, seconds = timed(fit)
    return model.predict(new), seconds


def mgcv(sets, grids, family):
    """For each set: the intercept and terms, on its rows and then its grid's; and the p-values."""
    with tempfile.TemporaryDirectory() as folder:
        for j, (data, grid) in enumerate(zip(sets, grids, strict=True)):
            data.to_csv(Path(folder, f"{j}.csv"), index=False)
            grid.to_csv(Path(folder, f"{j}.grid"), index=False)
        subprocess.run(["Rscript", Path(__file__).with_name("mgcv.R"), folder, family], check=True)
        return [
            (
                np.fromfile(Path(folder, f"{j}.terms")).reshape(-1, data.shape[1]),
                np.fromfile(Path(folder, f"{j}.pvalues")),
            )
            for j, data in enumerate(sets)
        ]


class Ridge:
    """scikit-learn's linear model on standardized columns, with a validated L2 penalty."""

    def __init__(self, train, family):
        from sklearn import impute, linear_model, model_selection, pipeline, preprocessing

        alphas, folds = (
            np.logspace(-4, 2, 13),
            model_selection.KFold(5, shuffle=True, random_state=0),
        )
        search = partial(model_selection.GridSearchCV, cv=folds)
        model = {
            "gaussian": linear_model.RidgeCV(alphas * len(train)),
            "binomial": search(
                linear_model.LogisticRegression(),
                {"C": 1 / (alphas * len(train))},
                scoring="neg_log_loss",
            ),
            "poisson": search(linear_model.PoissonRegressor(), {"alpha": alphas}),
        }[family]
        steps = impute.SimpleImputer(add_indicator=True), preprocessing.StandardScaler(), model
        X = pd.get_dummies(train.iloc[:, :-1], dtype=float)
        self.columns, self.family = X.columns, family
        self.model = pipeline.make_pipeline(*steps).fit(X, train.iloc[:, -1])

    def predict(self, test):
        X = pd.get_dummies(test).reindex(columns=self.columns, fill_value=0).astype(float)
        is_binary = self.family == "binomial"
        return pd.Series(self.model.predict_proba(X)[:, 1] if is_binary else self.model.predict(X))
