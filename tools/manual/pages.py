"""Where the manual's pages are."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
OUTSIDE = (
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "benchmarks/papers/README.md",
    "data/README.md",
    "models/README.md",
)
"""The pages of the site that lie outside docs/."""


def all_pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *(ROOT / name for name in OUTSIDE)]
