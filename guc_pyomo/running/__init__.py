"""One solve or many: the entry points, progress, warm starts and the making of a result."""
