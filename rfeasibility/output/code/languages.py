"""How Python and C spell a generated file."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from string import Template


@dataclass(frozen=True)
class Function:
    """Assignments, then early returns, then the result. In expressions, `$name` is a name of the maths library."""

    name: str
    parameters: Sequence[str]
    purpose: str
    result: str
    steps: Sequence[tuple[str, str]] = ()
    cases: Sequence[tuple[str, str]] = ()  # a test, and what to return if it holds
    rescues: Sequence[tuple[str, str]] = ()  # an exception that only Python raises, and what C gives instead
    public: bool = False
    takes_truth: bool = False
    gives_truth: bool = False
    unused: Collection[str] = ()


class Language(ABC):
    @abstractmethod
    def library_name(self, name: str) -> str: ...

    @abstractmethod
    def heading(self, lines: Sequence[str]) -> str: ...

    @abstractmethod
    def definition(self, function: Function) -> list[str]: ...

    def file(self, heading: Sequence[str], functions: Sequence[Function], gap: str = "\n\n") -> str:
        code = gap.join("\n".join(self.definition(function)) for function in functions)
        spellings = {name: self.library_name(name) for name in Template(code).get_identifiers()}
        lines = ["".join(c if c.isprintable() else " " for c in line).strip() for line in heading]
        return f"{self.heading(lines)}{gap}{Template(code).substitute(spellings)}\n"


class Python(Language):
    def library_name(self, name: str) -> str:
        return {"fmin": "min", "fmax": "max", "fabs": "abs", "and": "and"}.get(name, f"math.{name}")

    def heading(self, lines: Sequence[str]) -> str:
        text = "\n".join(lines).replace("\\", "\\\\").replace('"', '\\"')
        return f'"""{text}\n"""\n\nimport math'

    def definition(self, function: Function) -> list[str]:
        body = [f'"""{function.purpose}"""']
        if function.public and not function.gives_truth:  # integers and NumPy scalars overflow in other ways
            body += [f"{name} = float({name})" for name in function.parameters if name not in function.unused]
        body += [f"{name} = {value}" for name, value in function.steps]
        for test, value in function.cases:
            body += [f"if {test}:", f"    return {value}"]
        body += ["try:", f"    return {function.result}"] if function.rescues else [f"return {function.result}"]
        for exception, value in function.rescues:
            body += [f"except {exception}:", f"    return {value}"]
        return [f"def {function.name}({', '.join(function.parameters)}):", *(f"    {line}" for line in body)]

    def file(self, heading: Sequence[str], functions: Sequence[Function], gap: str = "\n\n\n") -> str:
        return super().file(heading, functions, gap)


class C(Language):
    _MARKUP = re.compile(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)")  # inside a comment's marks, or a trigraph

    def library_name(self, name: str) -> str:
        return {"inf": "HUGE_VAL", "nan": "NAN", "and": "&&", "pi": "3.141592653589793"}.get(name, name)

    def heading(self, lines: Sequence[str]) -> str:
        comment = [f" * {self._MARKUP.sub(' ', line)}".rstrip() for line in lines]
        return "\n".join(["/*", *comment, " */", "", "#include <math.h>"])

    def definition(self, function: Function) -> list[str]:
        parameters = ", ".join(f"{'int' if function.takes_truth else 'double'} {name}" for name in function.parameters)
        kind = ("" if function.public else "static ") + ("int" if function.gives_truth else "double")
        body = [f"(void){name};" for name in function.unused]
        body += [f"const double {name} = {value};" for name, value in function.steps]
        body += [f"if ({test}) return {value};" for test, value in function.cases]
        body += [f"return {function.result};"]
        signature = f"{kind} {function.name}({parameters or 'void'})"
        return [f"/* {function.purpose} */", signature, "{", *(f"    {line}" for line in body), "}"]


LANGUAGES = {"python": Python(), "c": C()}
