"""A run as a notebook shows it: its warnings, its answer and its first figures."""

import base64
from html import escape

from ..run import Run
from .first_release import upgraded
from .page import figures_of
from .panels import as_image

_MOST_FIGURES = 3


def as_html(run: Run) -> str:
    """The class keeps a notebook from reading dollar signs as formulas."""
    manifest = run.manifest
    lines = [f"<h3>{escape(manifest['name'])}</h3>"]
    if manifest["state"] != "done":
        lines.append(f"<p>Not finished: {manifest['cases_done']:,} of {manifest['cases']:,} cases are stored.</p>")
    else:
        summary, figures = upgraded(run, run.summary), figures_of(run, {})
        lines += [f"<p><strong>Warning:</strong> {escape(text)}</p>" for text in summary["warnings"]]
        lines.append(f'<pre style="white-space: pre-wrap">{escape(summary["answer"])}</pre>')
        for title in list(figures)[:_MOST_FIGURES]:
            image = base64.b64encode(as_image(figures[title])).decode()
            lines.append(f'<h4>{escape(title)}</h4><img style="max-width: 100%" src="data:image/png;base64,{image}">')
        if others := list(figures)[_MOST_FIGURES:]:
            lines.append(f"<p><code>run.plot()</code> also has: {escape(', '.join(others))}.</p>")
    lines.append(f"<p>Tables in {escape(run.store.label)}: {escape(', '.join(run.tables))}.</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</div>'
