"""The linear model: one file of constraints for each kind of element. It knows no solver."""

from pwlac_fast.model.expression import Expr
from pwlac_fast.model.grid_model import GridModel
from pwlac_fast.model.program import WHOLE_GRID, Matrices, Program, Where, where
from pwlac_fast.model.settings import Choices, Formulation, RatingCuts

__all__ = [
    "WHOLE_GRID",
    "Choices",
    "Expr",
    "Formulation",
    "GridModel",
    "Matrices",
    "Program",
    "RatingCuts",
    "Where",
    "where",
]
