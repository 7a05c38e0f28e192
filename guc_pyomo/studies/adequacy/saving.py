"""A study's folder: the samples so far, from which the same call resumes."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import CaseError
from guc_pyomo.results import ensure_writable
from guc_pyomo.results.store import explained, locked
from guc_pyomo.simulation.saving import case_checksum, identity_of
from guc_pyomo.studies.adequacy.failures import reliability_of
from guc_pyomo.studies.adequacy.sampler import Sampling
from guc_pyomo.studies.adequacy.tally import Tally
from guc_pyomo.tables.errors import warn_user

SAVED = ".guc-samples"
_ADVICE = "write to another folder, or remove this one to start again"
_LEAST_SECONDS = 1.0
_SHARE_OF_TIME = 0.05
"""Saving waits until this many seconds have passed, and takes no more than this share of the time."""


class SavedSamples:
    def __init__(self, folder: Path, sampling: Sampling) -> None:
        self._folder = folder
        self._file = folder / SAVED / "tally.npz"
        self._identity = _identity(sampling)
        self._next_save = time.perf_counter() + _LEAST_SECONDS

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out of the folder."""
        ensure_writable(self._folder)
        with explained(self._folder):
            self._file.parent.mkdir(parents=True, exist_ok=True)
        with locked(self._file.parent, wait=False):
            yield

    def read(self, samples: int) -> Tally:
        """Return the samples that are saved. Refuses those of another study, or more than `samples`."""
        if not self._file.exists():
            return Tally.empty()
        try:
            with self._file.open("rb") as file, np.load(file) as arrays:
                record = dict(json.loads(str(arrays["record"])))
                moments = {name: arrays[f"moments of {name}"] for name in record["moments"]}
                tally = Tally(record["samples"], moments, arrays["events"])
        except (ValueError, KeyError, EOFError, OSError, TypeError, zipfile.BadZipFile):
            warn_user(f"{self._file}: is damaged, so the study starts again")
            return Tally.empty()
        if differs := [name for name, value in self._identity.items() if record.get(name) != value]:
            differs = ["detail"] if "detail" in differs else differs
            raise CaseError(f"{self._folder}: holds a study with another {' and '.join(differs)}; {_ADVICE}")
        if tally.samples > samples:
            raise CaseError(
                f"{self._folder}: holds {tally.samples:,} samples, and not {samples:,}; {_ADVICE}"
            )
        return tally

    def save_if_due(self, tally: Tally) -> None:
        if (began := time.perf_counter()) >= self._next_save:
            self.save(tally)
            self._next_save = began + max(_LEAST_SECONDS, (time.perf_counter() - began) / _SHARE_OF_TIME)

    def save(self, tally: Tally) -> None:
        """Replace the file in one step, so that a kill leaves the earlier one."""
        record = self._identity | {"samples": tally.samples, "moments": list(tally.moments)}
        arrays: dict[str, Any] = {f"moments of {name}": own for name, own in tally.moments.items()}
        staged = self._file.with_suffix(".new")
        with explained(self._folder):
            with staged.open("wb") as file:
                np.savez(file, record=json.dumps(record), events=tally.events, **arrays)
                file.flush()
                os.fsync(file.fileno())
            os.replace(staged, self._file)


def refuse_sampled_study(folder: Path) -> None:
    """Raise CaseError if the folder holds a study's samples, whose tables an exact study would replace."""
    if (folder / SAVED).exists():
        raise CaseError(f"{folder}: holds a study with another detail; {_ADVICE}")


def _identity(sampling: Sampling) -> dict[str, Any]:
    """Return what has to be the same for a study to resume."""
    rates = pd.util.hash_pandas_object(reliability_of(sampling.case)).to_numpy()
    identity = {
        "case": case_checksum(sampling.case),
        "reliability": hashlib.sha256(rates.tobytes()).hexdigest(),
        "seed": sampling.seed,
        "screen": sampling.screen,
        "detail": "dispatch",
    }
    if (rules := sampling.rules) is not None:
        identity |= {"detail": "commitment", "dispatch_lookahead": float(rules.dispatch_lookahead)}
        identity |= identity_of(rules.day_ahead)
    return identity
