"""Grants the ACLs that docs/operations.md lists, and no others."""

import re

from aiokafka.protocol.admin import CreateAclsRequest

from tests.support import manual

# Kafka's codes.
_OPERATIONS = {
    "Read": 3,
    "Write": 4,
    "Create": 5,
    "Delete": 6,
    "Describe": 8,
    "DescribeConfigs": 10,
    "AlterConfigs": 11,
}
_TOPIC, _GROUP, _TRANSACTIONAL_ID = 2, 3, 5
_LITERAL, _PREFIXED = 3, 4
_ALLOW = 3


def documented_acls():
    """By the first command that a row names: the operations on each of its four kinds of resource."""
    rows = manual.table("docs/operations.md", "Command")
    return {re.match(r"`([^`]+)`", who)[1]: [re.findall(r"\w+", cell) for cell in cells] for who, *cells in rows}


def grant(deployment, user, operations):
    prefix = deployment.topic("")
    resources = [(_TOPIC, deployment.events, _LITERAL)]
    resources += [(kind, prefix, _PREFIXED) for kind in (_TOPIC, _GROUP, _TRANSACTIONAL_ID)]

    async def create(admin):
        for resource, names in zip(resources, operations, strict=True):
            for name in names:
                request = CreateAclsRequest(*resource, f"User:{user}", "*", _OPERATIONS[name], _ALLOW)
                assert (await admin._send_request(request)).creation_responses[0][0] == 0

    deployment.stock_admin(create)
