from cdframe.atoms._table import Table

SMOOTH_NORM: Table
