"""The file formats. Each has a module that opens a file as raw tables, and `registry.FORMATS` lists those modules."""
