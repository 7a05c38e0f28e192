import sys

import pytest

from guc_pyomo.cli import commands as cli


@pytest.fixture
def run(monkeypatch, capsys):
    """The command, in this process: its exit status and all that it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["guc", *map(str, arguments)])
        monkeypatch.setattr(cli.os, "_exit", sys.exit)
        monkeypatch.setattr(cli, "BEGAN", cli.time.perf_counter())
        with pytest.raises(SystemExit) as ending:
            cli.main()
        printed = capsys.readouterr()
        return ending.value.code or 0, printed.out + printed.err

    return run
