"""Names in SQL. Values go in as parameters."""


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
