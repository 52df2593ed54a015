"""Problems written as formulas: variables, affine expressions, terms and constraints."""

from cdframe.model.expressions._expression import Variable
from cdframe.model.expressions._minimize import minimize

__all__ = ["Variable", "minimize"]
