"""The label of each class, by its module and name in the first release. This never changes."""

_LABELS = {
    "_basis.functions": {
        "Bounds": "bounds",
        **{
            name: f"{name.lower()} function"
            for name in ("Linear", "Ramp", "Step", "Haar", "Polynomial", "Levels", "Missing")
        },
    },
    "_columns.encoder": {"Encoder": "encoder"},
    "_columns.frame": {"Frame": "frame"},
    "_columns.sources": {"Source": "source"},
    "_columns.table": {"Table": "table"},
    "_columns.types": {"ColumnType": "column type"},
    "_dask.partitions": {
        "Parting": "Dask split rule",
        "Reader": "Dask reader",
        "RefitRows": "Dask refit rows",
    },
    "_dask.split": {"LargeData": "Dask data", "LargeTable": "Dask splitter"},
    "_ensemble.results": {"Ensemble": "ensemble", "Member": "member"},
    "_formula.expressions": {
        "Column": "column",
        "Constant": "constant",
        "Operation": "operation",
        "Python": "Python code",
        "Transform": "transform",
    },
    "_formula.specification": {
        "Formula": "formula",
        "Predictor": "predictor",
        "Request": "request",
    },
    "_formula.transforms": {"PatsyTransform": "patsy transform", "_Learned": "learned transform"},
    "_lasso.path": {"LassoPath": "LASSO path"},
    "_refit.covariance": {"Estimate": "estimate"},
    "_refit.design": {"Design": "design", "Predictor": "linear predictor"},
    "_refit.models": {"OLS": "OLS", "WLS": "WLS", "GLM": "GLM"},
    "_refit.record": {"Refit": "refit", "Study": "selected model"},
    "_refit.solve": {"Solution": "solution", "Triangle": "QR factor"},
    "_refit.split": {"RefitData": "refit data", "RowCounts": "row counts"},
    "_refit.weak": {"Yardstick": "prediction risk"},
    "_report.layout": {"Page": "summary", "_Table": "summary table"},
    "_results.classes": {
        "HierLassoResults": "OLS results",
        "HierLassoGLMResults": "GLM results",
        "HierLassoResultsWrapper": "OLS wrapper",
        "HierLassoGLMResultsWrapper": "GLM wrapper",
    },
    "_saving.read": {"SavedModel": "saved model"},
    "_search.records": {
        "Settings": "settings",
        "Trace": "trace",
        "Round": "round",
        "Validation": "validation",
        "Selection": "selection",
    },
    "_terms": {"FixedColumn": "fixed column"},
    "_variables": {"Basis": "basis", "Sample": "sample", "Variable": "variable"},
}
OLD_NAMES = {f"hierlasso.{module}": names for module, names in _LABELS.items()}
