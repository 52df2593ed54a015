"""Problems written as formulas: variables, affine expressions, terms and constraints."""

from cdframe.model.expressions._expression import Variable
from cdframe.model.expressions._functions import concatenate, cumsum, diff, quad_form
from cdframe.model.expressions._minimize import minimize

__all__ = ["Variable", "concatenate", "cumsum", "diff", "minimize", "quad_form"]
