"""`brp-gable audit`."""

import sys
from typing import Annotated

import typer

from brp_gable.errors import checked_options
from brp_gable_schemas.access import AuditFilter, AuditFormat
from brp_gable_service.cli.administration import administering
from brp_gable_service.cli.common import DatabaseUrl


def audit(
    actor: Annotated[str | None, typer.Option(help="Such as key:NAME.")] = None,
    action: Annotated[str | None, typer.Option(help="Such as predict or alias_set.")] = None,
    model_id: Annotated[str | None, typer.Option(help="An id, not an alias.")] = None,
    since: Annotated[str | None, typer.Option(help="A date or time; UTC by default.")] = None,
    until: Annotated[str | None, typer.Option(help="The same, not included.")] = None,
    form: Annotated[AuditFormat, typer.Option("--format")] = AuditFormat.CSV,
    database_url: DatabaseUrl = None,
) -> None:
    """Write the audit to standard output, oldest entry first."""
    from brp_gable_service.audit.export import export
    from brp_gable_service.audit.trail import pages

    given = {"actor": actor, "action": action, "model_id": model_id, "since": since, "until": until}
    wanted = checked_options(AuditFilter, given)
    with administering(database_url, schema="require") as engine:
        for part in export(pages(engine, wanted), form):
            sys.stdout.buffer.write(part.encode())
