"""The `commitment` level of detail: each day is committed, and then meets its trips in real time."""
