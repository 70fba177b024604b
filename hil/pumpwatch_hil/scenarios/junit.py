"""Outcomes as JUnit XML, for CI servers."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_hil.scenarios.running import Outcome

SUITE = "pumpwatch.scenarios"
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(outcomes: Sequence[Outcome], path: StrPath) -> None:
    totals = {
        "tests": str(len(outcomes)),
        "failures": str(sum(bool(outcome.failures) and outcome.error is None for outcome in outcomes)),
        "errors": str(sum(outcome.error is not None for outcome in outcomes)),
        "skipped": str(sum(outcome.skipped is not None for outcome in outcomes)),
        "time": f"{sum(outcome.seconds for outcome in outcomes):.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, name=SUITE)
    for outcome in outcomes:
        names = {"classname": SUITE, "name": _legal(outcome.scenario)}
        case = ElementTree.SubElement(suite, "testcase", names, time=f"{outcome.seconds:.3f}")
        properties = ElementTree.SubElement(case, "properties")
        ElementTree.SubElement(properties, "property", name="resets", value=str(outcome.resets))
        problems = outcome.failures if outcome.error is None else (outcome.error, *outcome.failures)
        if problems:
            tag = "failure" if outcome.error is None else "error"
            ElementTree.SubElement(case, tag, message=_legal(problems[0])).text = _legal("\n".join(problems))
        elif outcome.skipped is not None:
            ElementTree.SubElement(case, "skipped", message=_legal(outcome.skipped))
        raised = [f"{alarm.time} {alarm.detector}: {alarm.fault}" for alarm in outcome.alarms]
        ElementTree.SubElement(case, "system-out").text = _legal("\n".join([*outcome.notes, *raised]))
    ElementTree.indent(root)
    write_atomically(path, ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _legal(text: str) -> str:
    """Spell out the characters that XML cannot hold even when escaped."""
    return NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], text)
