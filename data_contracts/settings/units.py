"""Units of measure, which must agree before two waves' numbers are compared."""

from .survey import Settings


def units_of(settings: Settings) -> dict[str, str]:
    """The unit of each variable that declares one."""
    return {name: variable.unit for name, variable in settings.variables.items() if variable.unit}


def plain_unit(unit: str | None) -> str:
    """Without its spaces. Its case stays, since mW is not MW."""
    return "".join((unit or "").split())


def same_unit(one: str | None, other: str | None) -> bool:
    """A unit that is not declared agrees with any, so that declaring one for the first time breaks no series."""
    return not (one and other) or plain_unit(one) == plain_unit(other)
