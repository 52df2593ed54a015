"""The version that every pickle carries."""

from collections.abc import Mapping

FORMAT = 1


def check_format(kind: str, state: Mapping[str, object]) -> None:
    """Refuse a pickle written by a later release."""
    version = state.get("format")
    if not isinstance(version, int) or not 1 <= version <= FORMAT:
        raise ValueError(
            f"this {kind} was stored in format {version!r}, and this release of cdframe reads "
            f"formats up to {FORMAT}: upgrade cdframe"
        )
