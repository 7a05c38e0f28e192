"""Readers of other tools' files. Each makes a Draft, which is then checked like any case."""
