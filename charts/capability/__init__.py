"""Process capability, and where variance comes from. Nothing here is public."""

__all__: list[str] = []
