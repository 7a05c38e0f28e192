"""One module or folder for each kind of thing in a case."""
