"""Tables in general: what a column may hold, and how cells, sheets and files are read."""
