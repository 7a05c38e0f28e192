"""Other tools' files. No package below the command line imports this one.

Each reader makes a Draft, which is then checked like any other case.
"""
