"""The queue of fits, which DBOS keeps in our own database. A job is nothing but a model's id."""

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer, WorkflowSerializationFormat

APPLICATION = "brp-gable"
QUEUE = "fits"
WORKFLOW = "fit"
# DBOS gives a job only to workers of its version, so this must not follow our releases.
VERSION = "1"


class Queue:
    def __init__(self, engine: sa.Engine) -> None:
        self._client = DBOSClient(
            system_database_engine=engine,
            application_name=APPLICATION,
            serializer=DBOSPortableJSONSerializer(),
            retry_connection_errors=False,
            lazy=True,
        )

    def add(self, connection: sa.Connection, model_id: str) -> None:
        """In the caller's transaction, so that a model never lacks its job."""
        self._client.enqueue_in_transaction(
            connection,
            {
                "queue_name": QUEUE,
                "workflow_name": WORKFLOW,
                "workflow_id": model_id,
                "app_version": VERSION,
                "serialization_type": WorkflowSerializationFormat.PORTABLE,
            },
            model_id,
        )

    def jobs(self) -> dict[str, tuple[str, str | None]]:
        """Each job's status in DBOS, and the worker that took it."""
        found = self._client.list_workflows(name=WORKFLOW, load_input=False, load_output=False)
        return {job.workflow_id: (job.status, job.executor_id) for job in found}

    def remove(self, model_ids: list[str]) -> None:
        self._client.delete_workflows(model_ids)
