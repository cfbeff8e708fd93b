"""Prints seeded random UMTS PAGING TYPE 1 messages, encoded by pycrate, with their values."""

import json
import random
import sys
from typing import Any

from pycrate_asn1dir import RRC3G  # type: ignore[import-untyped, import-not-found, unused-ignore]

AFTER_RELEASE_8 = "vc50NonCriticalExtensions"


def pick(constraint: Any) -> int:
    """A number that a size or value constraint allows."""
    if constraint is None:
        return random.randint(0, 20)
    bounds = constraint.root[0]
    return bounds if isinstance(bounds, int) else random.randint(bounds.lb, bounds.ub)


def generate(kind: Any) -> tuple[Any, Any]:
    """A value of an ASN.1 type, as pycrate takes it and as our JSON shows it."""
    if kind.TYPE == "SEQUENCE":
        members = {
            name: generate(member)
            for name, member in kind._cont.items()
            if name != AFTER_RELEASE_8 and (not member._opt or random.random() < 0.7)
        }
        return {n: m[0] for n, m in members.items()}, {
            n: m[1] for n, m in members.items()
        }
    if kind.TYPE == "CHOICE":
        name = random.choice(list(kind._cont.keys()))
        value, shown = generate(kind._cont[name])
        return (name, value), {name: shown}
    if kind.TYPE == "SEQUENCE OF":
        items = [generate(kind._cont) for _ in range(pick(kind._const_sz))]
        return [item[0] for item in items], [item[1] for item in items]
    if kind.TYPE == "BIT STRING":
        bits = "".join(random.choices("01", k=pick(kind._const_sz)))
        number = int("0" + bits, 2)
        return (number, len(bits)), hex(number) if kind._const_sz else "0b" + bits
    if kind.TYPE == "OCTET STRING":
        octets = random.randbytes(pick(kind._const_sz))
        return octets, octets.hex()
    if kind.TYPE == "ENUMERATED":
        name = random.choice(list(kind._cont.keys()))
        return name, name
    if kind.TYPE == "INTEGER":
        number = pick(kind._const_val)
        return number, number
    return 0, None


def main() -> None:
    """Prints as many messages as the argument says."""
    random.seed(2741)
    message = RRC3G.Class_definitions.PCCH_Message
    for _ in range(int(sys.argv[1])):
        value, shown = generate(RRC3G.PDU_definitions.PagingType1)
        encoded = message.to_uper({"message": ("pagingType1", value)})
        row = {"channel": "umts-pcch", "hex": encoded.hex()}
        print(json.dumps({**row, "value": {"message": {"pagingType1": shown}}}))


main()
