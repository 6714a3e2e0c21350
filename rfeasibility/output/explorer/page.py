"""The files of `web/`, the generated code and the data, as one page that asks for nothing else."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from rfeasibility.base.version import __version__

_IMPORT = re.compile(r'^import (?:\* as )?([^;]+?) from "\./([\w-]+\.js)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:const|function|class) (\w+))", re.MULTILINE)
_ENTRY = 'import { functions } from "./model.js";\nimport { start } from "./main.js";\nstart(functions);\n'


def _read(name: str) -> str:
    return files(__package__).joinpath("web", name).read_text("utf-8")


def bundled(entry: str, generated: Mapping[str, str]) -> str:
    """A script with the modules that it imports, each in a scope of its own. An inline script can import no files."""
    scopes: dict[str, str] = {}

    def linked(source: str) -> str:
        for _, name in _IMPORT.findall(source):
            if name not in scopes:
                module = generated.get(name) or _read(name)
                exports = ", ".join(export for _, export in _EXPORT.findall(module))
                body = linked(_EXPORT.sub(r"\1", module))
                scopes[name] = f'modules["{name}"] = (() => {{\n{body}return {{ {exports} }};\n}})();\n'
        return _IMPORT.sub(r'const \1 = modules["\2"];', source)

    last = linked(entry)
    return "".join(["const modules = {};\n", *scopes.values(), last])


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def page(title: str, data: Mapping[str, Any], model: str) -> str:
    """`model` is the source of the module that exports the generated functions."""
    script, style = bundled(_ENTRY, {"model.js": model}), _read("page.css")
    # The browser then runs this script and no other, and makes no request, whatever the users' text holds.
    policy = f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}"
    layout = _read("page.html").replace('<link rel="stylesheet" href="page.css">', "<style>$style</style>")
    layout = layout.replace(' src="main.js"></script>', ">$script</script>")
    layout = layout.replace('"$data"', "$data")
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
    fields = {"title": escape(title), "version": __version__, "policy": policy}
    return Template(layout).substitute(fields, style=style, script=script, data=text)
