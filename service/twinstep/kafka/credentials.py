"""Secrets and certificates. Secrets are read here and handed straight to a client: the config never holds one."""

import os
import ssl
from pathlib import Path
from typing import Any

from twinstep.config.kafka import KafkaSettings
from twinstep.errors import ConfigError


def secret(variable: str, key: str, file: str | None, base: Path) -> str:
    """The secret in the file that the config key names, or else in the environment variable."""
    if file is None:
        if not os.environ.get(variable):
            raise ConfigError(f"A password is missing. Put it in the variable {variable}, or set kafka.{key}.")
        return os.environ[variable]
    try:
        return (base / file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        # The value is not shown: it may be the password itself, put in the wrong place.
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise ConfigError(f"kafka.{key} cannot be read ({cause}). Name a file that holds only the password.") from None


def security_options(settings: KafkaSettings, base: Path) -> dict[str, Any]:
    """The arguments that every aiokafka client takes for TLS and SASL."""
    encrypted = bool(settings.tls or settings.tls_ca or settings.tls_cert)
    protocol = "SSL" if encrypted else "PLAINTEXT"
    options = {"security_protocol": protocol, "ssl_context": _tls_context(settings, base) if encrypted else None}
    if settings.sasl is None:
        return options
    return options | {
        "security_protocol": f"SASL_{protocol}",
        "sasl_mechanism": settings.sasl,
        "sasl_plain_username": settings.username,
        "sasl_plain_password": secret("KAFKA_PASSWORD", "password_file", settings.password_file, base),
    }


def _tls_context(settings: KafkaSettings, base: Path) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca and base / settings.tls_ca)
    except OSError as error:
        raise ConfigError(
            f"kafka.tls_ca cannot be loaded ({error.strerror}). Name a PEM file of certificates."
        ) from None
    if settings.tls_cert:
        try:
            context.load_cert_chain(
                base / settings.tls_cert,
                settings.tls_key and base / settings.tls_key,
                lambda: secret("KAFKA_KEY_PASSWORD", "tls_key_password_file", settings.tls_key_password_file, base),
            )
        except OSError as error:
            raise ConfigError(
                f"kafka.tls_cert or its key cannot be loaded ({error.strerror}). "
                "Name PEM files that belong together, and check the key's password."
            ) from None
    return context
