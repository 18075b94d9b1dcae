"""The limits on what a caller may send."""

from pydantic import Field

from brp_gable_schemas.tables import TableLimits


class TableSettings(TableLimits):
    max_options_bytes: int = Field(default=2**20, ge=1, description="The options beside a table.")
    max_patients: int = Field(default=10_000, ge=1, description="Patients in one /predict call.")
    max_horizons: int = Field(default=200, ge=1, description="Horizons in one call.")
    max_bootstraps: int = Field(default=1_000, ge=0, description="The largest `n_bootstraps`.")
    max_search_rules: int = Field(default=100, ge=1, description="The largest `max_rules`.")
    max_rule_degree: int = Field(
        default=10, ge=1, description="The largest `max_degree`, and conditions in a given rule."
    )
    max_cutoffs: int = Field(default=1_000, ge=1, description="The largest 1 / `cutoff_spacing`.")
    max_candidate_rules: int = Field(default=5_000, ge=0, description="Given `candidate_rules`.")
    max_folds: int = Field(default=50, ge=2, description="The largest `cv` and `validation_folds`.")

    @property
    def table_limits(self) -> TableLimits:
        """What the reader needs, without the other settings and their secrets."""
        return TableLimits(**{name: getattr(self, name) for name in TableLimits.model_fields})
