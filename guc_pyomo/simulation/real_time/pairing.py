"""Check that a forecast and an actual case belong together, and release reserves from the actual one."""

from collections.abc import Collection

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.scenarios import refuse_scenarios
from guc_pyomo.components.registry import registered
from guc_pyomo.components.reserves.products import products_of
from guc_pyomo.tables.errors import quoted, warn_user
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some


def periods_in_one(forecast: Case, actual: Case) -> int:
    """How many of the actual case's periods make one of the forecast's."""
    ratio = forecast.period_hours / actual.period_hours
    if abs(ratio - round(ratio)) > 1e-4 * ratio or ratio < 0.5:
        raise CaseError(
            f"actual: its periods of {actual.period_hours:g} h are neither the forecast's "
            f"{forecast.period_hours:g} h nor a whole fraction of that"
        )
    return round(ratio)


def check_pair(forecast: Case, actual: Case) -> None:
    refuse_scenarios(actual, "actual: has scenarios; give the one that came true, as case.scenario(name)")
    if actual.n_periods != forecast.n_periods * periods_in_one(forecast, actual):
        ours, theirs = (case.n_periods * case.period_hours for case in (actual, forecast))
        raise CaseError(f"actual: covers {ours:g} hours, but the forecast covers {theirs:g}")
    if forecast.timestamps is not None and actual.timestamps is not None:
        began = actual.timestamps[0]
        expected = forecast.timestamps[0]
        if (began.tz is None) != (expected.tz is None) or began != expected:
            raise CaseError(f"actual: starts at {began}, but the forecast starts at {expected}")
    if forecast.currency and actual.currency and forecast.currency != actual.currency:
        raise CaseError(f"actual: is in {actual.currency}, but the forecast is in {forecast.currency}")
    if forecast.losses and not actual.losses:
        warn_user("actual: lacks the setting losses, which the forecast has, so real time has no losses")
    names = {c.table: (forecast.names(c.table), actual.names(c.table)) for c in registered() if c.variables}
    problems = []
    for table, (ours_, theirs_) in (names | {"buses": (forecast.bus_names, actual.bus_names)}).items():
        for owner, odd in (
            ("forecast", set(ours_) - set(theirs_)),
            ("actual case", set(theirs_) - set(ours_)),
        ):
            if odd:
                problems.append(f"actual, {table}: only the {owner} has {some(sorted(map(quoted, odd)))}")
    if problems:
        raise CaseError(problems)


def released(actual: Case, products: Collection[str]) -> Case:
    """The case that asks for none of these reserve products."""
    known = Names(product.name for product in products_of(actual))
    zeros = {}
    for name in [products] if isinstance(products, str) else products:
        if not (found := known.find(name)):
            raise CaseError(
                f"release: the actual case has no reserve product {quoted(name)}{known.hint(name)}"
            )
        zeros[found] = 0.0
    return actual.replace(reserves=actual.reserves.assign(**zeros)) if zeros else actual
