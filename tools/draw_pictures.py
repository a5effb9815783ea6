"""Draw docs/pictures/, and write docs/gallery.md: python tools/draw_pictures.py [FOLDER]

It runs each guide's job and some examples, which takes a few minutes. Runs that FOLDER already holds are reused.
"""

import io
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

import orbitsweep
from orbitsweep.jobs.examples import example_files
from orbitsweep.results.report.panels import as_image

DOCS = Path(__file__).parent.parent / "docs"
GUIDES = {  # the figure of each page's job
    "tutorial": "Pork-chop",
    "guides/launch-period": "The period on the pork-chop",
    "guides/survey": "Calendar of opportunities",
    "guides/monte-carlo": "Distributions",
    "guides/lifetime": "Decay",
    "guides/flyby-search": "Trajectory",
    "guides/own-program": "Heat maps",
}
GROUPS = {  # the examples, with a figure of the first
    "Launch dates": ("Pork-chop", "geo-porkchop mars-2028 mars-launch-period mars-survey asteroid-survey mars-trade"),
    "Gravity assists": (
        "Families of tours",
        "jupiter-search saturn-search jupiter-tour mars-round-trip cassini1 cassini2 rosetta messenger",
    ),
    "Manoeuvres": (
        "Trajectory",
        "free-return hohmann gto finite-burn halo-keeping station-keeping sun-synchronous contacts",
    ),
    "Rendezvous": ("Along the flight", "geo-rendezvous geo-rendezvous-trade approach single-axis"),
    "Low thrust": (
        "Trajectory",
        "low-thrust-dionysus low-thrust-1989ml low-thrust-mars low-thrust-venus low-thrust-porkchop min-time",
    ),
    "Errors and dv99": ("Distributions", "gto-dv99 injection-errors mars-dv99-period"),
    "Lifetime": ("Probability of reentry", "cubesat-lifetime lunar-orbit-lifetime"),
    "Your own code": ("Sensitivity", "own-function own-program"),
}


def save(run: orbitsweep.Run, title: str, name: str) -> None:
    image = Image.open(io.BytesIO(as_image(run.plot()[title]))).convert("RGB")
    (DOCS / "pictures").mkdir(exist_ok=True)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / "pictures" / f"{name}.png", optimize=True)


def run_page(page: str, folder: Path) -> orbitsweep.Run:
    text = (DOCS / f"{page}.md").read_text("utf-8")
    for name, code in re.findall(r"`([\w.]+)`:\n\n```py\n(.*?)```", text, re.S):
        (folder / name).write_text(code)
    (folder / "job.toml").write_text(re.findall(r"```toml\n(.*?)```", text, re.S)[0])
    return orbitsweep.run(folder / "job.toml", folder / "run", "inline", report=False)


def gallery_page() -> str:
    lines = ["# Gallery\n", "<!-- Written by tools/draw_pictures.py. -->\n"]
    lines.append("Run one with `orbitsweep run NAME`, or copy it to change with `orbitsweep examples NAME --to DIR`.")
    for group, (title, listed) in GROUPS.items():
        names = listed.split()
        lines += [f"\n## {group}\n", f"![{title} of {names[0]}](pictures/{names[0]}.png)\n"]
        lines += [f"The picture is from `{names[0]}`.\n", "| Example | What it asks |", "|---|---|"]
        headings = (example_files()[name].read_text("utf-8").partition("\n")[0].removeprefix("# ") for name in names)
        lines += [f"| `{name}` | {heading} |" for name, heading in zip(names, headings, strict=True)]
    return "\n".join(lines) + "\n"


def main(runs: Path) -> None:
    for page, title in GUIDES.items():
        with tempfile.TemporaryDirectory() as folder:
            save(run_page(page, Path(folder)), title, Path(page).name)
    for title, name in (("Pork-chop", "mars-2028"), *((title, k.split()[0]) for title, k in GROUPS.values())):
        save(orbitsweep.run(name, runs / name, "inline", report=False), title, name)
    (DOCS / "gallery.md").write_text(gallery_page(), "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs"))
