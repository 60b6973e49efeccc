"""The translation from a jaxpr to C statements. It knows nothing of cells or estimators.

`interpreter` runs a jaxpr one scalar at a time, and `elementwise` adds each operation to a `graph` of C expressions.
`listing` prints that graph as statements, under the names that `naming` found in the Python code.
"""
