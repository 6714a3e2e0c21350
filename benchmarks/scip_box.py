"""The enclosing box of a problem file by SCIP, as its user would script it: one global solve for each end.

Prints the ends as JSON, with null for one that SCIP did not close. It shares no code with rfeas.
"""

import json
import re
import sys

import pyscipopt
import yaml

RTOL = 1e-6  # of each variable's range, as for `rfeas box`
PATIENCE = 5  # seconds for each end
FUNCTIONS = {name: getattr(pyscipopt, name) for name in ("sqrt", "exp", "log", "sin", "cos")}


def _model(stated):
    model = pyscipopt.Model()
    model.hideOutput()
    scope = {name: model.addVar(lb=lower, ub=upper) for name, (lower, upper) in stated["variables"].items()}

    def value(text):
        return eval(str(text).replace("^", "**"), FUNCTIONS, scope)

    for name, text in stated.get("definitions", {}).items():
        defined = value(text)
        if isinstance(defined, float | int):
            scope[name] = defined
        else:  # a variable of its own, since nested definitions would multiply out
            scope[name] = model.addVar(lb=None)
            model.addCons(scope[name] == defined)
    rows = stated["constraints"]
    for text in rows.values() if isinstance(rows, dict) else rows:
        sides = re.split("(<=|>=)", text)
        for left, sign, right in zip(sides[::2], sides[1::2], sides[2::2], strict=False):
            difference = value(left) - value(right)
            model.addCons(difference <= 0 if sign == "<=" else difference >= 0)
    return model, scope


def ends(stated):
    for name, (lower, upper) in stated["variables"].items():
        for sense in ("minimize", "maximize"):
            model, scope = _model(stated)
            model.setParam("limits/absgap", RTOL * (upper - lower))
            model.setParam("limits/time", PATIENCE)
            model.setObjective(scope[name], sense)
            try:
                model.optimize()
            except Exception as error:  # PySCIPOpt has no narrower class
                if "LP solver" not in str(error):
                    raise
            yield model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else None


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        print(json.dumps(list(ends(yaml.safe_load(file)))))
