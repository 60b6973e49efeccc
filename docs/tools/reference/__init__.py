"""Generates the reference pages api.md, keys.md and columns.md from the code. Run `make reference`.

`api`, `keys` and `columns` each lay out one page, with the help of `markdown` and `signatures`. `public_names` and
`config_keys` find what must be described. `docstrings`, `fields` and `config_comments` read the descriptions from the
code, and `other_keys` and `key_introductions` hold the text that has no place there.
"""
