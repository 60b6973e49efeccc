"""`junit.xml`: the checks of the requirements as test cases, which CI servers show."""

import re
from xml.etree import ElementTree

from socmc.results.folder import RunFolder
from socmc.verdict.requirements import statement
from socmc.verdict.view import View

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
"""XML has no way to write these characters, even escaped."""


def write_junit(folder: RunFolder, title: str, view: View) -> None:
    """A run of which nothing is required has no such file."""
    if view.checks:
        folder.write_text("junit.xml", to_junit(f"{title} {folder.path.as_posix()}", view))
    else:
        folder.remove("junit.xml")


def to_junit(name: str, view: View) -> str:
    checks = view.checks
    totals = {"tests": str(len(checks)), "failures": str(sum(not check.met for check in checks)), "errors": "0"}
    root = ElementTree.Element("testsuites", totals, name="socmc")
    suite = ElementTree.SubElement(root, "testsuite", totals, name=name)
    properties = ElementTree.SubElement(suite, "properties")
    for topic, text in view.conditions.items():
        ElementTree.SubElement(properties, "property", name=topic, value=text)
    for check in checks:
        title = f"{check.subject}: {statement(check.requirement, check.limit)}"
        case = ElementTree.SubElement(suite, "testcase", classname=f"{name}.{check.estimator}", name=title)
        if not check.met:
            ElementTree.SubElement(case, "failure", message=check.finding).text = check.finding
        lines = [check.finding, *(f"Caveat: {caveat.text}" for caveat in view.caveats)]
        ElementTree.SubElement(case, "system-out").text = "\n".join(lines)
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
