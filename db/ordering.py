"""Names in the order in which people count."""

import re


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sorting key that puts ch2 before ch10, whatever the letter case."""
    parts = re.split(r"(\d{1,18})", name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
