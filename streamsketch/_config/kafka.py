"""The [kafka] section: how to reach the cluster, and the shape of the topics we create."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from streamsketch._settings import Milliseconds, Section, Several, matching, text_default

_Address = Annotated[str, matching(r"[^\s,/]+:[0-9]{1,5}", 'host:port, such as "localhost:9092"')]


def _split_commas(value: object) -> object:
    return [address.strip() for address in value.split(",")] if isinstance(value, str) else value


class Kafka(Section):
    bootstrap_servers: Annotated[Several[_Address], BeforeValidator(_split_commas)] = ("localhost:9092",)
    """One or more brokers, as a list or separated by commas."""
    partitions: int = Field(default=8, ge=1, le=1024)
    """Partitions of the partials and snapshots topics, and so the most window agents that can work. Fixed for good."""
    replication: int | None = Field(default=None, ge=1, le=32)
    """Replicas of the topics we create. Left out, three, or every broker of a smaller cluster."""
    session_timeout_ms: Milliseconds = text_default("10s", alias="session_timeout")
    """How long a worker may be silent before others take over its partitions."""
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    ssl_ca_file: str | None = None
    """PEM certificates to trust. Left out, the system's."""
    ssl_cert_file: str | None = None
    """Our PEM certificate, for mutual TLS."""
    ssl_key_file: str | None = None
    """Its key, unless the certificate's file holds it."""
    ssl_key_password: SecretStr | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    """Write "${NAME}" to read it from the environment, or "${file:PATH}" from a file."""

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        has_login = self.sasl_username is not None and self.sasl_password is not None
        if "SASL" in self.security_protocol and not has_login:
            raise ValueError(f'security_protocol = "{self.security_protocol}" wants sasl_username and sasl_password')
        if "SASL" not in self.security_protocol and (self.sasl_username or self.sasl_password):
            raise ValueError('sasl_username and sasl_password want security_protocol = "SASL_SSL" or "SASL_PLAINTEXT"')
        if "SSL" not in self.security_protocol and (self.ssl_ca_file or self.ssl_cert_file or self.ssl_key_file):
            raise ValueError('the ssl_ keys want security_protocol = "SSL" or "SASL_SSL"')
        if self.ssl_key_file and not self.ssl_cert_file:
            raise ValueError("ssl_key_file wants ssl_cert_file")
        return self
