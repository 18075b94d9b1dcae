"""A model as SQL, for a data warehouse."""

from brp_gable.export import Exporter
from brp_gable.export.sql.select import SqlOptions, write_select

EXPORTER = Exporter(SqlOptions, write_select)
