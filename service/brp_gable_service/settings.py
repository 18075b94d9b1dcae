"""Every setting. Each is also an environment variable, such as BRP_GABLE_DATABASE_URL."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from brp_gable_schemas.access import Scope
from brp_gable_schemas.tables import TableLimits

PREFIX = "BRP_GABLE_"
DATABASE_TIMEOUT_SECONDS = 20
SHORTEST_MONITORING_KEY = 16

Origin = Annotated[str, Field(pattern=r"^https?://[^/*\s]+$")]
Algorithm = Literal[
    "ES256", "ES384", "ES512", "EdDSA", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512"
]


class TableSettings(TableLimits):
    max_options_bytes: int = Field(default=2**20, ge=1, description="The options beside a table.")
    max_patients: int = Field(default=10_000, ge=1, description="Patients in one /predict call.")
    max_predict_history_rows: int = Field(
        default=100_000, ge=1, description="Rows of history in one /predict call, of all patients."
    )
    max_horizons: int = Field(default=200, ge=1, description="Horizons in one call.")
    max_risks: int = Field(
        default=200_000, ge=1, description="Patients times horizons in one /predict call."
    )
    max_json_values: int = Field(
        default=2_000_000, ge=1, description="Keys and values in a JSON body that is not a table."
    )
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


class Settings(BaseSettings, TableSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    database_url: str = Field(
        default="sqlite:///brp-gable.db", repr=False, description="A SQLite or PostgreSQL URL."
    )
    database_timeout_seconds: float = Field(
        default=DATABASE_TIMEOUT_SECONDS,
        gt=0,
        le=24 * 3600,
        description="The longest wait for an answer of PostgreSQL, except in a migration.",
    )
    root_path: Annotated[str, AfterValidator(lambda path: path.rstrip("/"))] = Field(
        default="/",
        validate_default=True,
        pattern=r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$",
        description="The path under which a proxy serves us, and which it strips, such as /risk.",
    )
    host: str = Field(
        default="127.0.0.1", description="Beyond loopback it needs a key or an issuer."
    )
    port: int = Field(default=8000, ge=0, le=65535, description="0 takes a free one.")
    demo: bool = Field(default=False, description="Fit the demonstration models at the start.")
    worker: bool = Field(default=True, description="Whether `serve` keeps a worker running.")
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        BeforeValidator(lambda level: str(level).lower()),
    ] = Field(default="info", description="debug or info, which log requests; warning; error.")
    audit_buffer: int = Field(
        default=50_000,
        ge=1,
        description="Prediction calls that may wait to be written to the audit; more get a 503.",
    )
    fhir_probability: Literal["percent", "fraction"] = Field(
        default="percent", description="percent or fraction, in a RiskAssessment."
    )
    max_body_bytes: int = Field(
        default=32 * 2**20, ge=1, description="The largest body that is not a table."
    )
    max_bytes_in_flight: int | None = Field(
        default=None,
        ge=1,
        description="The size of all tables that a process has in hand, and apart from them of "
        "all other bodies; by default `max_upload_bytes`.",
    )
    max_silence_seconds: float = Field(
        default=120, gt=0, le=24 * 3600, description="How long a caller may stall in a request."
    )

    # Access
    rate_limit: int = Field(
        default=0, ge=0, description="Requests a minute for each caller; 0 is no limit."
    )
    upload_rate_limit: int = Field(
        default=600, ge=0, description="Uploads of a table or model a minute for each caller."
    )
    sign_in_rate_limit: int = Field(
        default=120, ge=0, description="Sign-ins and wrong keys a minute for each address."
    )
    session_hours: float = Field(
        default=8, gt=0, le=24 * 365, description="How long a sign-in to the web page lasts."
    )
    tls_cert: Path | None = Field(default=None, description="A PEM certificate chain: serve HTTPS.")
    tls_key: Path | None = Field(default=None, description="The key of `tls_cert`, if apart.")
    tls_client_ca: Path | None = Field(
        default=None, description="Demand a client certificate signed by one of these authorities."
    )
    trusted_proxies: str = Field(
        default="127.0.0.1,::1",
        description="Addresses or networks whose X-Forwarded-For and -Proto are believed.",
    )

    # Sign-on
    oidc_issuer: str | None = Field(
        default=None,
        description="The hospital's OpenID provider. It closes the service, as a first key does.",
    )
    oidc_client_id: str | None = Field(
        default=None,
        description="This service's name there, with which people sign on to the page.",
    )
    oidc_client_secret: SecretStr | None = Field(
        default=None, description="Its secret, unless it is registered as a public client."
    )
    oidc_audience: str | None = Field(
        default=None,
        description="The `aud` of a bearer token for the API. Without it, the API takes keys only.",
    )
    oidc_roles_claim: str = Field(
        default="roles",
        description="The claim that lists a person's roles. Dots lead into a nested claim.",
    )
    oidc_roles: dict[str, Scope] = Field(
        default={}, description="The scope that each role gives: predict, fit or admin."
    )

    # CDS Hooks
    cds_issuers: dict[str, Path] = Field(
        default={}, description="Each trusted token issuer, with the file of its public JWK Set."
    )
    cds_tenants: dict[str, list[str]] = Field(
        default={},
        description="For a trusted issuer, the values of which its tokens' `tenant` must be one.",
    )
    cds_base_url: str | None = Field(
        default=None,
        pattern=r"^https?://\S+$",
        description="The address under which record systems call this service.",
    )
    cds_origins: list[Origin] = Field(
        default=[], description="The web origins that may call CDS Hooks from a browser."
    )
    cds_algorithms: list[Algorithm] = Field(
        default=["ES384", "RS384"],
        min_length=1,
        description="How tokens may be signed: ES, PS or RS with 256, 384 or 512, or EdDSA.",
    )
    cds_fhir_servers: dict[str, str] = Field(
        default={},
        description="For a trusted issuer, the FHIR base address from which to fetch what a "
        "prefetch lacks.",
    )
    cds_fetch_pages: int = Field(default=50, ge=1, description="Most pages fetched for one call.")
    cds_fetch_bytes: int = Field(
        default=16 * 2**20, ge=1, description="The size of all pages fetched for one call."
    )
    cds_fetch_seconds: float = Field(
        default=5, gt=0, le=600, description="The time for all fetching of one call."
    )

    # Fits
    max_queued_fits: int = Field(default=100, ge=1, description="Most fits that may wait.")
    fit_threads: int | None = Field(
        default=None, ge=1, description="Threads of one fit; by default one for each core."
    )
    max_fit_seconds: float = Field(
        default=6 * 3600, gt=0, description="A fit that runs longer is stopped, and fails."
    )
    max_fit_memory_bytes: int | None = Field(
        default=None,
        gt=0,
        description="A fit that needs more is stopped, and fails; by default 75% of what the "
        "machine or container has.",
    )
    worker_timeout_seconds: float = Field(
        default=15, gt=0, description="Silence after which a worker's fit goes to another."
    )
    heartbeat_file: Path | None = Field(
        default=None, description="A worker touches it at each heartbeat, for a health check."
    )
    fit_niceness: int = Field(
        default=10, ge=0, le=19, description="How far a fit's priority is below the API's."
    )

    # Monitoring
    monitoring_key: SecretStr | None = Field(
        default=None,
        min_length=SHORTEST_MONITORING_KEY,
        description="The secret with which a monitored alias hashes patients' ids. Every process "
        "needs the same.",
    )
    monitoring_key_file: Path | None = Field(
        default=None,
        description="Where that key is read or made if it is unset. By default beside a SQLite "
        "file, or in `~/.local/state/brp-gable`.",
    )
    monitoring_buffer: int = Field(
        default=200_000,
        ge=1,
        description="Patients' rows that may wait to be written to the aliases' logs; further "
        "calls get a 503.",
    )

    # The task pool
    task_processes: int = Field(
        default=2, ge=1, description="Processes that read tables, evaluate and draw for the API."
    )
    max_waiting_tasks: int = Field(
        default=64, ge=0, description="Most requests that may wait for `task_processes`."
    )
    max_task_seconds: float = Field(
        default=600, gt=0, description="The longest that one of `task_processes` may work."
    )
