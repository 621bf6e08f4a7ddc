"""The report of a fit, as one self-contained HTML file."""

import base64
import html
import io
from os import PathLike

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from hierlasso._inference.curves.answers import EquationAnswers
from hierlasso._inference.curves.hypotheses import anova_table
from hierlasso._inference.curves.importance import importance
from hierlasso._report.export.equation import equation
from hierlasso._report.plots.diagnostics import plot_diagnostics
from hierlasso._report.plots.effects import plot_equation_effects
from hierlasso._report.plots.search import plot_history, plot_path
from hierlasso._report.plots.terms import plot_terms
from hierlasso._report.text.summary import NOT_VALID, summarize
from hierlasso._support.files import write_whole

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em;
       color: #1a1a1a; background: #fff; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
caption { display: none; }
th, td { padding: 0.15em 0.7em; vertical-align: top; }
thead, tbody + tbody { border-bottom: 1px solid #ddd; border-top: 1px solid #ddd; }
img { max-width: 100%; }
pre { background: #f6f6f6; padding: 1em; overflow-x: auto; }
.warning { border-left: 4px solid #D55E00; padding-left: 1em; }
"""


def write_report(answers: EquationAnswers, path: str | PathLike[str]) -> None:
    refit = answers.refit
    title = html.escape(f"Hierarchical LASSO regression of {refit.predictor.response}")
    parts = [f"<h1>{title}</h1>"]
    parts += [] if refit.is_valid else [f'<p class="warning">{NOT_VALID}</p>']
    parts += ["<h2>Summary</h2>", summarize(answers).as_html()]
    parts += ["<h2>Importance and tests by variable</h2>", _variables(answers)]
    if refit.data is not None:
        parts.append(_section("Effects", plot_equation_effects(answers, None, "local")))
    parts.append(_section("Terms", plot_terms(refit)))
    if refit.data is not None:
        parts.append(_section("Diagnostics", plot_diagnostics(refit)))
    parts += [
        _section("The search", plot_history(refit)),
        _section("LASSO path", plot_path(refit, None)),
    ]
    parts += ["<h2>Equation</h2>", f"<pre>{html.escape(equation(refit.predictor, 'text'))}</pre>"]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
    )
    body = "\n".join(parts)
    write_whole(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n',
    )


def _variables(answers: EquationAnswers) -> str:
    refit = answers.refit
    shares, tests = importance(refit), anova_table(answers)
    table = pd.concat([shares.rename("importance"), tests], axis=1)
    return table.to_html(border=0, float_format="{:.3f}".format) + (
        "<p>Importance and the test both concern all the terms that use a variable, on the "
        f"{refit.rows_phrase}. Importance is the rise in the residual sum of squares (for other "
        "families, the approximate rise in deviance) when they are dropped, as a share of all such "
        f"rises. The test is a Wald test with {html.escape(refit.estimate.estimator)} standard "
        "errors.</p>"
    )


def _section(heading: str, figure: Figure) -> str:
    image = io.BytesIO()
    try:
        figure.savefig(image, format="png", dpi=110)
    finally:
        plt.close(figure)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<h2>{heading}</h2>\n<img alt="{heading}" src="data:image/png;base64,{data}">'
