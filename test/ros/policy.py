"""What the shipped SROS 2 policy allows."""

from fnmatch import fnmatchcase
from xml.etree import ElementTree

from oracle import ROOT

POLICY = ElementTree.parse(ROOT / "config/jetson/policy.xml")


def allows(enclave, right, name):
    rules = POLICY.findall(f".//enclave[@path='{enclave}']//*[@{right}='ALLOW']/*")
    return any(fnmatchcase(name, rule.text) for rule in rules)


def blocked(live, node, enclave):
    """The topics and services of a running node that its enclave may not use."""
    prefix, graph = live.node.get_namespace(), live.node
    namespace = prefix + (enclave if node == "controller" else "")
    used = {
        "publish": graph.get_publisher_names_and_types_by_node(node, namespace),
        "subscribe": graph.get_subscriber_names_and_types_by_node(node, namespace),
        "reply": graph.get_service_names_and_types_by_node(node, namespace),
        "request": graph.get_client_names_and_types_by_node(node, namespace),
    }
    names = [(right, name.removeprefix(prefix)) for right in used for name, _ in used[right]]
    assert len(names) > 10
    is_exempt = lambda name: name == "/clock" or "/_action/" in name  # noqa: E731
    return [each for each in names if not (allows(enclave, *each) or is_exempt(each[1]))]
