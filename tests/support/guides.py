"""Reads a guide's examples: `sh` blocks, and the `text` block after one, which shows lines that it prints."""

import re


def steps(text):
    """The commands of each example, and the lines that are shown for them."""
    return re.findall(r"^```sh\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", text, re.M | re.S)


def not_printed(shown, printed):
    """Columns may be spaced differently."""
    lines = [line.split() for line in printed.splitlines()]
    return [line for line in shown.splitlines() if line.split() not in lines]
