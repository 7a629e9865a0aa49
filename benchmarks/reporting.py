"""What the benchmark has measured. Users' figures go on the page; our own targets are only printed."""

import re
import sys
from functools import cached_property

from measuring import ROOT
from recording import table
from release import unpack_release

PAGE = ROOT / "docs" / "performance.md"
LEAST_GAIN = 1.6  # from a second core


def agree(condition, what):
    if not condition:
        sys.exit(f"The answers disagree: {what}")


def in_terms_of_r(ratio):
    return f"R/{1 / ratio:.3g}" if ratio < 0.995 else f"{ratio:.2g} R"


class Report:
    """Each method takes `targets`, or makes them: {the target in words: whether it is met}."""

    def __init__(self, r_seconds, folder):
        self.r_seconds = r_seconds
        self.folder = folder
        self.timings = []
        self.facts = []

    @cached_property
    def release(self):
        return unpack_release(self.folder)

    def timed(self, name, seconds, must, aim=None, memory=None, memory_limits=(None, None)):
        """`must` and `aim` are multiples of R's time. Each may have a limit on memory, in GB."""
        ratio = seconds / self.r_seconds
        targets = {}
        for kind, limit, most_memory in zip(("must", "aim"), (must, aim), memory_limits, strict=True):
            if limit:
                targets[f"{kind} {in_terms_of_r(limit)}"] = ratio <= limit
            if most_memory:
                targets[f"{kind} {most_memory} GB"] = memory <= most_memory
        row = (name, f"{seconds:.3g}", in_terms_of_r(ratio), f"{memory:.2f} GB" if memory else "")
        self.timings.append(row)
        self.detail(name, ", ".join(filter(None, row[1:])), targets)

    def against_release(self, name, seconds, release_seconds, must, aim=None):
        """`must` and `aim` are shares of the release's time."""
        share = seconds / release_seconds
        targets = {f"{kind} {limit:.2g}": share <= limit for kind, limit in (("must", must), ("aim", aim)) if limit}
        self.fact(name, f"{seconds:.3g} s, which is {share:.2f} of version 1.0.0's {release_seconds:.3g} s", targets)

    def scaling(self, name, one, every):
        gain = one / every
        self.fact(
            f"All cores against one, {name}", f"{gain:.2f} times as fast", {f"must {LEAST_GAIN}": gain >= LEAST_GAIN}
        )

    def fact(self, name, text, targets=None):
        self.facts.append((name, text))
        self.detail(name, text, targets)

    def detail(self, name, text, targets=None):
        """For whoever tunes the code, and so not for the page."""
        verdicts = [f"[{target}: {'met' if is_met else 'MISSED'}]" for target, is_met in (targets or {}).items()]
        print(f"{name}: {text}", *verdicts, flush=True)

    def write_page(self, machine):
        timings = table(["workload", "seconds", "against R", "memory"], self.timings)
        figures = "\n\n".join([machine, timings, table(["also measured", ""], self.facts)])
        marked = r"(?s)(<!-- figures -->\n).*(<!-- end of figures -->)"
        page = re.sub(marked, lambda match: f"{match[1]}{figures}\n{match[2]}", PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(page, encoding="utf-8")
