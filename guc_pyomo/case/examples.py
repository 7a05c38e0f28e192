"""The cases that come with the package."""

from pathlib import Path

from guc_pyomo.case.model import Case
from guc_pyomo.case.read import read_case

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the cases inside the package; a checkout keeps them beside it.
DATA = _PACKAGE / "example_cases" if (_PACKAGE / "example_cases").is_dir() else _PACKAGE.parent / "data"


def example_names() -> list[str]:
    return sorted(folder.parent.name for folder in DATA.glob("*/load.csv"))


def example(name: str) -> Case:
    """Load a case that comes with the package.

    Args:
        name: "three-bus", "coast-and-city", "carbon-market", "plant-detail", "producer", "windy-week",
            "windy-week-actual", "ac-valley", "thesis70", "two-valleys" or "rts79".

    Returns:
        The case.

    Examples:
        >>> guc.example("three-bus").n_periods
        24
    """
    if name not in example_names():
        raise ValueError(f"there is no example {name!r}; choose from {', '.join(example_names())}")
    return read_case(DATA / name)
