"""What the route and the command take."""

from typing import Literal

from pydantic import Field

from brp_gable_schemas.base import Schema

DialectName = Literal["postgresql", "sqlite", "mssql", "oracle"]


class ExportOptions(Schema):
    format: Literal["sql"] = "sql"
    dialect: DialectName = Field(default="postgresql", description="mssql is SQL Server.")
    table: str = Field(default="patients", max_length=300, description="TABLE or SCHEMA.TABLE.")
    horizons: list[float] | None = Field(
        default=None, description="Times at which to give risks, in place of the model's own."
    )
    fill_missing: bool | list[str] = Field(
        default=False, description="Assume the training value for all missing features, or these."
    )
