"""When a study has enough samples, and what it says of them."""

from dataclasses import dataclass
from math import inf
from typing import ClassVar

from guc_pyomo.case import CaseError
from guc_pyomo.studies.adequacy.estimates import chance_unseen
from guc_pyomo.studies.adequacy.tally import INDICES, Tally
from guc_pyomo.tables import limits
from guc_pyomo.tables.wording import counted

ENOUGH_SHORT = 30
"""With fewer samples that are short, the standard error is itself too uncertain to stop on."""
_EUE = INDICES.index("eue")


@dataclass(frozen=True)
class Goal:
    samples: int
    """With a tolerance, it is the most."""
    tolerance: float | None
    STEPS: ClassVar[int] = 10_000

    def is_met(self, tally: Tally) -> bool:
        return tally.samples >= self.samples or self._is_precise(tally)

    def _is_precise(self, tally: Tally) -> bool:
        if self.tolerance is None or tally.short_samples < ENOUGH_SHORT:
            return False
        return _relative_error(tally) <= self.tolerance

    def samples_needed(self, tally: Tally) -> float:
        """Return how many samples the study will probably have in the end."""
        if self.tolerance is None or tally.short_samples < 2:
            return self.samples
        growth = max((_relative_error(tally) / self.tolerance) ** 2, ENOUGH_SHORT / tally.short_samples, 1.0)
        return min(growth * tally.samples, self.samples)

    def progress(self, tally: Tally) -> int:
        """Return how many of `STEPS` are done."""
        return int(self.STEPS * tally.samples / self.samples_needed(tally))

    def hold_to_memory(self, tally: Tally) -> None:
        """Refuse to go on if the events of all the samples would not fit in memory."""
        is_known = self.tolerance is None or tally.short_samples >= ENOUGH_SHORT
        each = tally.event_count / tally.samples
        if is_known and each * self.samples_needed(tally) > limits.EVENTS:
            raise CaseError(
                f"samples: each has about {each:,.1f} shortage events, so {self.samples_needed(tally):,.0f} "
                f"of them would not fit in memory; ask for at most {int(limits.EVENTS / each):,}"
            )

    def so_far(self, tally: Tally) -> str:
        """Return a few words for a progress bar."""
        if tally.short_samples < 2:
            return counted(tally.samples, "sample")
        mean, error = (array[0, _EUE] for array in tally.estimates("system"))
        return f"{counted(tally.samples, 'sample')}, EUE {mean:,.4g} ± {error:,.2g} MWh"

    def verdict(self, tally: Tally) -> str:
        """Return the study's message."""
        samples = counted(tally.samples, "sample")
        lines = [f"Load was shed in {tally.short_samples:,} of {samples}."]
        if not tally.short_samples:
            lines = [
                f"No load was shed in {samples}. With 95% confidence, the chance of a shortage within the "
                f"horizon is at most {100 * chance_unseen(tally.samples):.2g}%. "
                "The errors stand for upper limits."
            ]
        if not self.is_met(tally):
            lines.append("The run was interrupted.")
        elif self.tolerance is not None:
            outcome = "is within" if self._is_precise(tally) else "has not reached"
            lines.append(f"The EUE {outcome} the tolerance of {100 * self.tolerance:g}%.")
        return "\n".join(lines)

    def doubts(self, tally: Tally) -> list[str]:
        """Return warnings about the estimates."""
        if 0 < tally.short_samples < min(ENOUGH_SHORT, tally.samples):
            cause = "so the standard errors are themselves uncertain, and probably too small"
            return [f"only {tally.short_samples} of the samples shed load, {cause}"]
        return []


def _relative_error(tally: Tally) -> float:
    mean, error = (float(array[0, _EUE]) for array in tally.estimates("system"))
    return error / mean if mean > 0 else inf
