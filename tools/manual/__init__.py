"""Generate parts of the manual, run the code on its pages, and build its site."""
