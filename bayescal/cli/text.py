"""Keeping other people's text harmless in a terminal."""


def plain(value: object) -> str:
    """The text with control characters spelled out, so that none can act on the terminal."""
    return "".join(
        c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(value)
    )
