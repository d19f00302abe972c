"""The demo's side-by-side table."""


def print_table(raw: dict[str, str], wrapped: dict[str, str]) -> None:
    print(f"{'':<28}{'raw':>16}{'wrapped':>16}")
    for name in raw:
        print(f"{name:<28}{raw[name]:>16}{wrapped[name]:>16}")
    print()
