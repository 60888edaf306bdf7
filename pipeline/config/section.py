"""What every table of the configuration has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from ..astropy_values import in_unit, position_of


def resolve_path(path: Path, info: ValidationInfo) -> Path:
    return ((info.context or {}).get("folder", Path.cwd()) / path.expanduser()).absolute()


# A relative path starts from the configuration's folder, or for an option from the working folder.
Located = Annotated[Path, AfterValidator(resolve_path)]
# In Python, these may be astropy's.
Days = Annotated[float, BeforeValidator(lambda value, info: in_unit(value, "d", info.field_name))]
Megahertz = Annotated[float, BeforeValidator(lambda value, info: in_unit(value, "MHz", info.field_name))]
Position = Annotated[tuple[float, float, float], BeforeValidator(lambda place: position_of(place, "position"))]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


class AnalysisSettings(Section):
    """The table of one analysis, which may also ask something of the pulsars' fits."""

    @property
    def is_wanted(self) -> bool:
        """Whether the analysis is to run. A table that has other uses too may be there without asking for it."""
        return True

    @property
    def needs_missing_noise(self) -> bool:
        """Whether the fit should estimate the white and DM noise of a pulsar that has none given."""
        return False

    @property
    def compares_evidence(self) -> bool:
        """Whether all variants of a comparison must share the baseline's estimate of the noise."""
        return False
