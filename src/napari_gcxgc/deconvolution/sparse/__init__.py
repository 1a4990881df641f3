"""One sparse model of a whole run, in which each compound has its own few scans and ions."""
