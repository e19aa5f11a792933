"""Sphinx settings. Every notebook and executable page is run during the build."""

import os
from pathlib import Path

import jupytext

import bayescal

project = "bayescal"
release = bayescal.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
html_show_copyright = False
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_merge_streams = True
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_show_tb = True

# The kernels inherit this, and run the file before a page's first cell.
os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("_startup.py"))


def offer_notebook(app, page, template, context, doctree):
    """Write an executable page as an .ipynb beside its HTML, and link to it under the title."""
    if doctree is None or "kernelspec" not in app.env.metadata[page]:
        return
    target = Path(app.outdir, f"{page}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    jupytext.write(jupytext.read(os.fspath(app.env.doc2path(page)), fmt="md:myst"), target)
    link = f'<a class="reference download" href="{target.name}" download>{target.name}</a>'
    offer = f'</h1><p class="notebook">Run this page yourself: {link}</p>'
    context["body"] = context["body"].replace("</h1>", offer, 1)


def setup(app):
    app.connect("html-page-context", offer_notebook)
