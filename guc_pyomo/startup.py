"""Keep the first import short."""

import sys
from importlib import import_module


def import_scipy_lightly() -> None:
    """Pyomo hooks SciPy's import to load scipy.stats too, which takes most of a second and is unused here."""
    if "scipy" not in sys.modules:
        import_module("pyomo.common.dependencies")
        import_module("numpy")  # under the hook, which registers its number types
        finders = list(sys.meta_path)
        sys.meta_path[:] = [finder for finder in finders if not type(finder).__module__.startswith("pyomo.")]
        try:
            import_module("scipy")
        finally:
            sys.meta_path[:] = finders
