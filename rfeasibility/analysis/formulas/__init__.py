"""What is the region's formula? R for `simplify`, and psi with the controls eliminated."""

from rfeasibility.analysis.formulas.feasibility_function import psi, psi_function
from rfeasibility.analysis.formulas.region_function import r_function, simplify
from rfeasibility.analysis.formulas.results import FormulaResult, PsiResult, SimplifyResult

__all__ = ["FormulaResult", "PsiResult", "SimplifyResult", "psi", "psi_function", "r_function", "simplify"]
