"""`python -m guc_pyomo` is the `guc` command."""

from guc_pyomo.cli.commands import main

if __name__ == "__main__":
    main()
