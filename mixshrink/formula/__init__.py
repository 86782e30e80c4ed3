"""R's formula language: text → tree → terms → model matrix.

A formula is data. It is parsed here and evaluated by walking its tree over a fixed table of
functions, so it can never run Python.

formulaic is not used, for three reasons. It evaluates each factor with `eval`, where `^` is
exclusive or. Its fitted state is not plain data, so it cannot go into a saved fit. And it orders,
codes and names columns by its own rules, whereas a fit here must line up with lme4's row for row.
What is left once those are replaced is a product of columns.

Limits: 20,000 characters, 40 levels of nesting, 1,000 terms, 2,000 columns, and 100 million cells
in the matrix.
"""

from mixshrink.formula.design import Design, columns_of

__all__ = ["Design", "columns_of"]
