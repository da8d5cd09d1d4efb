"""What every part of the config file has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """Each key's docstring is its entry in the config reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def beside_config_file(path: Path, info: ValidationInfo) -> Path:
    """A relative path starts from the config file's folder, wherever the daemon runs."""
    if "\0" in str(path):
        raise ValueError(f"{str(path)!r} is not a path")
    folder = (info.context or {}).get("folder", Path())
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]!r} is nobody's home folder; yours is ~/") from None


FilePath = Annotated[Path, AfterValidator(beside_config_file)]
