"""The site: sphinx-build -W vignettes OUT

Its pages are the plain files of the repository. What only a site needs is added here, as they are
read: the front page is the project's README, and each table of pages becomes a menu.
"""

import re
from pathlib import Path

import hierlasso

TOP = Path(__file__).parents[1]
OUTSIDE = {"index": "README.md", "reference/datasets": "datasets/README.md"}
FRONT_MENU = ["Vignettes <README>", "Manual <reference/README>", "API <api/index>"]

project, release = "hierlasso", hierlasso.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["**.ipynb_checkpoints", "templates"]
templates_path = ["templates"]

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
myst_dmath_allow_digits = myst_dmath_allow_space = False  # so that dollars are not mathematics
nb_execution_mode = "off"  # the tests run the vignettes, and rebuild.py stores their output
nb_merge_streams = True

default_role, add_module_names, autodoc_typehints = "literal", False, "none"
numpydoc_show_class_members, toc_object_entries_show_parents = False, "hide"

html_theme, html_title = "pydata_sphinx_theme", f"{project} {release}"
html_show_copyright = html_copy_source = False
html_theme_options = {"show_toc_level": 2, "navigation_with_keys": False}
html_sidebars = {"index": []}
html_static_path, html_css_files = ["static"], ["site.css"]


def menu(entries):
    return "\n```{toctree}\n:hidden:\n\n" + "\n".join(entries) + "\n```\n"


def prepare(app, name, source):
    text = (TOP / OUTSIDE[name]).read_text("utf-8") if name in OUTSIDE else source[0]
    text = re.sub(r"\]\((\.\./)*datasets/README\.md\)", "](/reference/datasets.md)", text)
    if name == "index":
        text = text.replace("](vignettes/", "](") + menu(FRONT_MENU)
    elif name.endswith("README"):
        rows = re.findall(r"^\|[^[]*\[(.*?)\]\((?:/reference/)?([\w-]+)\.\w+\)", text, re.M)
        text += menu(f"{title} <{page}>" for title, page in rows)
    source[0] = text


def setup(app):
    app.connect("source-read", prepare)
