import re
import runpy

import pytest
from support import ROOT

from orbitsweep.core import status
from orbitsweep.jobs import registry
from orbitsweep.jobs.examples import example_files
from orbitsweep.jobs.schema.sections import Section

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES if page.stem != "keys")


def blocks(language):
    found = [(page, text) for page in PAGES for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)]
    return pytest.mark.parametrize("text", [text for _, text in found], ids=[page.stem for page, _ in found])


@blocks("toml")
def test_job_files_run(text, run, tmp_path):
    for name, content in re.findall(r"`([\w.-]+)`:\n\n```(?:csv|py|awk)\n(.*?)```", MANUAL, re.S):
        (tmp_path / name).write_text(content)
    (tmp_path / "job.toml").write_text(text)
    assert run(tmp_path / "job.toml", report=True).summary["succeeded"]


@blocks("python")
def test_snippets_run(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("orbitsweep.sweep.dispatch.usable_cpus", lambda: 1)
    exec(text, {})
    assert capsys.readouterr().out


def test_every_kind_key_and_status_is_documented():
    kinds = registry.MODELS | registry.STUDIES
    for home in kinds.values():
        registry.load_kind(home)

    def keys(section):
        own = set(section.known_keys()) if section.__module__.startswith("orbitsweep.") else set()
        return own.union(*map(keys, section.__subclasses__()))

    assert not [word for word in {*kinds, *keys(Section), *status.NAMES} if f"`{word}`" not in MANUAL]


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert not [link for page, link in links if not (page.parent / link).exists()]


def test_the_written_pages_are_up_to_date():
    for tool, make, page in (("write_keys", "keys_page", "keys"), ("draw_pictures", "gallery_page", "gallery")):
        assert runpy.run_path(ROOT / "tools" / f"{tool}.py")[make]() == (ROOT / "docs" / f"{page}.md").read_text()
    assert not [name for name in example_files() if f"| `{name}` |" not in (ROOT / "docs" / "gallery.md").read_text()]
