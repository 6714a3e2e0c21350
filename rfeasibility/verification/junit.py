"""The results as JUnit XML: a suite for each file, and a case for each entry."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rfeasibility.output.verify_table import one_line
from rfeasibility.verification.records import EntryResult, VerifyResult


def _totals(entries: Sequence[EntryResult]) -> dict[str, str]:
    counts = Counter(entry.status for entry in entries)
    return {
        "tests": str(len(entries)),
        "failures": str(counts["failed"]),
        "errors": str(counts["error"]),
        "time": f"{sum(entry.seconds for entry in entries):.3f}",
    }


def _case(entry: EntryResult) -> Element:
    file = one_line(entry.file)
    # The number keeps equal runs apart, and unlike the line it survives edits above it.
    name = "read the file" if entry.run is None else f"{entry.entry}: {one_line(entry.run)}"
    case = Element("testcase", classname=file, name=name, file=file, time=f"{entry.seconds:.3f}")
    if entry.line:
        case.set("line", str(entry.line))
    if entry.status != "passed":
        fault = SubElement(case, "failure" if entry.status == "failed" else "error")
        fault.set("message", one_line(entry.messages[0]))
        fault.text = "\n".join(map(one_line, (entry.where, *entry.messages)))
    return case


def junit_xml(result: VerifyResult) -> str:
    root = Element("testsuites", _totals(result.results), name="rfeas verify")
    for file, group in groupby(result.results, lambda entry: entry.file):
        entries = list(group)
        SubElement(root, "testsuite", _totals(entries), name=one_line(file)).extend(map(_case, entries))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
