"""The demo's side-by-side table."""


def print_table(raw: dict[str, str], wrapped: dict[str, str], **others: dict[str, str]) -> None:
    columns = {"raw": raw, "wrapped": wrapped, **others}
    print(f"{'':<28}" + "".join(f"{title:>16}" for title in columns))
    for name in raw:
        print(f"{name:<28}" + "".join(f"{column[name]:>16}" for column in columns.values()))
    print()
