from pathlib import Path

from pydantic import BaseModel, Field


class AccessSettings(BaseModel):
    rate_limit: int = Field(
        default=0, ge=0, description="Requests a minute for each caller; 0 is no limit."
    )
    upload_rate_limit: int = Field(
        default=600, ge=0, description="The same for requests that bring a table or a model."
    )
    sign_in_rate_limit: int = Field(
        default=120, ge=0, description="Sign-ins and wrong keys a minute for each address."
    )
    session_hours: float = Field(
        default=8, gt=0, le=24 * 365, description="How long a sign-in to the web page lasts."
    )
    tls_cert: Path | None = Field(default=None, description="A PEM certificate chain: serve HTTPS.")
    tls_key: Path | None = Field(default=None, description="Its key, unless in the same file.")
    tls_client_ca: Path | None = Field(
        default=None, description="Demand a client certificate signed by one of these authorities."
    )
    trusted_proxies: str = Field(
        default="127.0.0.1,::1",
        description="Addresses or networks whose X-Forwarded-For and -Proto are believed.",
    )
