"""Write docs/reference/combinations.md from the table that refuses them."""

from pathlib import Path

from aeajax.parts import REFUSED, Use
from aeajax.policies.names import ALL_RULES
from aeajax.policies.rule import Need

PAGE = Path(__file__).parent / "reference" / "combinations.md"


def _subject(one: Need | Use) -> str:
    if isinstance(one, Use):
        return one.value
    having = [f"`{name}`" for name, rule in ALL_RULES.items() if one in rule.needs]
    return "almost every policy" if one is Need.VARIANCES else ", ".join(having)


def page() -> str:
    rows: dict[str, list[str]] = {}
    for one, other, _ in REFUSED:
        if other is not Use.UNRANKED:
            rows.setdefault(_subject(one), []).append(other.value)
    return (
        "# What does not combine\n\nOptions and policies work together, except for these pairs. Each is refused before "
        "any run, with an error that says what to do.\n`make combinations` writes this page from the code.\n\n"
        "| This | Does not go with |\n| --- | --- |\n"
    ) + "".join(f"| {one} | {'; '.join(others)} |\n" for one, others in rows.items())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
