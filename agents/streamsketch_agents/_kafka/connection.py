"""Reaching the cluster, and saying why when that fails."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from functools import cache
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    IllegalOperation,
    IncompatibleBrokerVersion,
    KafkaConnectionError,
    KafkaError,
    NoError,
    ProducerFenced,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
    for_code,
)

from streamsketch._config.kafka import Kafka
from streamsketch._errors import StreamsketchError, UsageError
from streamsketch_agents._kafka.throttle import Throttle

REQUEST_DEADLINE_S = 15
_CLOSE_DEADLINE_S = 3
_CLIENT_ID = "streamsketch"
_NOT_AUTHORIZED = (GroupAuthorizationFailedError, TopicAuthorizationFailedError, TransactionalIdAuthorizationFailed)


class KafkaTrouble(StreamsketchError):
    """The cluster failed or refused. Trying again later may work."""


def connection_options(kafka: Kafka) -> dict[str, Any]:
    """Keyword arguments for any aiokafka client."""
    return {"bootstrap_servers": list(kafka.bootstrap_servers), "client_id": _CLIENT_ID, **_security_options(kafka)}


@asynccontextmanager
async def attempt(
    action: str, deadline_s: float = REQUEST_DEADLINE_S, throttle: Throttle | None = None
) -> AsyncIterator[None]:
    """Bounds a wait on Kafka, and words its failure: "could not `action`: ...".

    A reply that is not as expected can raise anything, in aiokafka or where we take it apart. So both belong inside,
    and no other work of ours does.
    """
    task = asyncio.current_task()
    assert task
    cancellations = task.cancelling()
    try:
        async with asyncio.timeout(deadline_s) as deadline:
            with throttle.excusing(deadline) if throttle else nullcontext():
                yield
    except TimeoutError:
        raise KafkaTrouble(f"could not {action}: no answer within {deadline_s:g} s") from None
    except (StreamsketchError, MemoryError):
        raise
    except Exception as error:
        raise KafkaTrouble(f"could not {action}: {_describe(error)}") from error
    finally:
        # aiokafka swallows a cancellation that comes while it closes something.
        if task.cancelling() > cancellations:
            raise asyncio.CancelledError


@asynccontextmanager
async def connecting(kafka: Kafka) -> AsyncIterator[None]:
    """For a client's first contact. aiokafka drops the cause of a failure there, so this finds it again."""
    async with attempt(f"connect to Kafka at {', '.join(kafka.bootstrap_servers)}"):
        try:
            yield
        except KafkaConnectionError:
            host, port, _ = collect_hosts(list(kafka.bootstrap_servers))[0]
            (await create_conn(host, port, **_security_options(kafka))).close()
            raise


@asynccontextmanager
async def connected_client(kafka: Kafka) -> AsyncIterator[AIOKafkaClient]:
    client = AIOKafkaClient(**connection_options(kafka))
    try:
        async with connecting(kafka):
            await client.bootstrap()
        yield client
    finally:
        async with closing_quickly():
            await client.close()


@asynccontextmanager
async def closing_quickly() -> AsyncIterator[None]:
    """A goodbye that fails loses nothing: the broker times out whatever we leave open."""
    with suppress(KafkaTrouble):
        async with attempt("close", _CLOSE_DEADLINE_S):
            yield


def raise_for(code: int, message: str | None = None, but: type[Exception] = NoError) -> None:
    """Inside `attempt`, for an error code in a reply."""
    if (error := for_code(code)) not in (NoError, but):
        raise error(message or ("" if error.errno == code else f"error code {code}"))


def ignore_repeated_errors(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """An event loop's exception handler. aiokafka gives an error to several futures, and one was reported already."""
    if not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; check that the broker is up, and kafka.bootstrap_servers"
    if isinstance(error, ProducerFenced):
        return "fenced, because another worker has taken over or the transaction timed out"
    if isinstance(error, IllegalOperation):
        return "the transaction has ended, perhaps because another worker has taken over"
    if isinstance(error, _NOT_AUTHORIZED):
        return f"not authorized ({type(error).__name__}); grant this user the ACLs in docs/operations.md"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); check kafka.ssl_ca_file"
    if isinstance(error, NotImplementedError | IncompatibleBrokerVersion):
        return f"the broker takes no version of the request that we can send ({error})"
    # aiokafka wraps what its background tasks raise.
    cause = error.__cause__ if isinstance(error, KafkaError) and error.__cause__ else error
    if not isinstance(cause, KafkaError | OSError | EOFError):
        return f"the broker's reply was not understood ({type(cause).__name__}: {str(cause)[:200]})"
    if isinstance(error, KafkaConnectionError) and str(error).endswith("closed"):
        return "the broker closed the connection; if it is up, check kafka.security_protocol and our certificate"
    return str(error) or type(error).__name__


def _security_options(kafka: Kafka) -> dict[str, Any]:
    return {
        "security_protocol": kafka.security_protocol,
        "ssl_context": _ssl_context(kafka) if "SSL" in kafka.security_protocol else None,
        "sasl_mechanism": kafka.sasl_mechanism,
        "sasl_plain_username": kafka.sasl_username,
        "sasl_plain_password": kafka.sasl_password and kafka.sasl_password.get_secret_value(),
    }


@cache
def _ssl_context(kafka: Kafka) -> ssl.SSLContext:
    keys = "kafka.ssl_ca_file"
    try:
        context = ssl.create_default_context(cafile=kafka.ssl_ca_file)
        if kafka.ssl_cert_file:
            keys = "kafka.ssl_cert_file, ssl_key_file and ssl_key_password"
            # With no password at all, OpenSSL would ask for one on the terminal.
            password = kafka.ssl_key_password.get_secret_value() if kafka.ssl_key_password else ""
            context.load_cert_chain(kafka.ssl_cert_file, kafka.ssl_key_file, password)
    except OSError as error:
        raise UsageError(f"{keys}: could not be loaded as PEM: {error.strerror}") from None
    return context
