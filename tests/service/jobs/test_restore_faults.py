"""The manual's backup of PostgreSQL, taken by the lesser role and restored where it is absent."""

import re
from pathlib import Path

import psycopg

from brp_gable_service.db.schema import open_database
from brp_gable_service.settings import Settings
from tests.postgres import Postgres
from tests.service.access.helpers import predict
from tests.service.audit.databases import postgres_tool
from tests.service.helpers import ended, import_paper_model, queue_fit

DOCS = Path(__file__).parents[3] / "docs/guides"


def run_documented(tool, url, file):
    page = (DOCS / "deployment.md").read_text().replace("\\\n", "")
    line = re.search(f"^{tool} .*", page, re.M)[0]
    line = re.sub(r'"\$BRP_GABLE_DATABASE_URL"|URL', url, line).replace("backup.dump", str(file))
    postgres_tool(*line.split())


def as_lesser_role(owners_url):
    grants = re.search(r"```sql\n(.*?)```", (DOCS / "access.md").read_text(), re.S)[1]
    with psycopg.connect(owners_url) as owner:
        owner.execute(f"CREATE ROLE brp_gable_service LOGIN; {grants}")
    return owners_url.replace("//postgres:", "//brp_gable_service:")


def test_the_lesser_role_backs_up_and_another_server_restores(processes, tmp_path):
    with Postgres() as postgres:
        with open_database(Settings(database_url=(url := postgres.new_database()))):
            url = as_lesser_role(url)
        server = processes.serve(url, "--no-worker")
        model_id = import_paper_model(server.client)
        answer = predict(server.client, model_id).json()
        run_documented("pg_dump", url, tmp_path / "dump")
        server.stop()
    with Postgres() as postgres:
        run_documented("pg_restore", url := postgres.new_database(), tmp_path / "dump")
        server = processes.serve(as_lesser_role(url))
        assert predict(server.client, model_id).json() == answer
        assert ended(server.client, queue_fit(server.client))["status"] == "ready"
        server.stop()
