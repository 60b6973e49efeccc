"""From the raw tables of a log's files to one set of `Records`."""
