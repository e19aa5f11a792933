"""Errors and warnings in the command line's own terms, and text that is harmless in a terminal."""

import re
import shlex
import sys

_FLAGS = "negative_controls|by|columns|exclude|look_order|date_format|decimal|encoding|sheet|strata"


def _as_flag(option: re.Match[str]) -> str:
    values = option[2] and (re.sub(r"""[][{}'"]|(?<=[,:]) """, "", option[2]) or "none")
    values = values.replace(":None", "=").replace(":", "=")
    return f"--{option[1].replace('_', '-')}" + (f" {shlex.quote(values)}" if values else "")


def complain(kind: str, message: str) -> None:
    """One line, with the library's option names spelled as flags."""
    value = r"\[[^]]*]|\{[^}]*}|'[^']*'|(?=[\s.,;:)]|$)"
    message = re.sub(rf"\b({_FLAGS})=({value})", _as_flag, message)
    message = message.replace("keep_extreme=True", "--keep-extreme")
    message = message.replace("accept_falls=True", "--accept-falls")
    message = re.sub(r"(?<![\w.])as_of\b", "--as-of", message)
    message = message.replace("planned_size= here", "raw.planned_cases")
    message = re.sub(r"\b(projected|delay)= to expected_counts", r"raw.\1", message)
    message = message.replace("perhaps from reporting_delay", "or raw.delay_from")
    message = re.sub(
        r'prior=Prior\(sigma_distribution="(\w+)"\)', r"--sigma-distribution \1", message
    )
    message = re.sub(r'\b(zeros|design|alternative|method)="(\w+)"', r"--\1 \2", message)
    message = message.replace("looks is look 1.", "looks is look 1, unless --look says otherwise.")
    message = message.replace("first_test=", "--first-test ")
    message = message.replace("cumulative=False", "--incremental")
    message = message.replace("bayescal.exclusions(data)", "With --out, exclusions.csv")
    print(f"{kind}: {plain(' '.join(message.splitlines()))}", file=sys.stderr)


def plain(value: object) -> str:
    """The text with control characters spelled out, so that none can act on the terminal."""
    return "".join(
        c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(value)
    )
