"""The recipes of docs/networking.md, behind firewalls that drop all else."""

import re
import shlex

import pytest

from lab.process import SOURCE

USER = 61000
GUIDE = (SOURCE / "docs/networking.md").read_text()
RECIPES = {title: re.findall(r"^(\w+)([#$]) (.*)", text, re.MULTILINE) for title, text in
           re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", GUIDE, re.MULTILINE | re.DOTALL)
           if "```sh" in text}

CLOSED = """table inet filter {{ chain {0} {{
    type filter hook {0} priority 0; policy drop; ct state established,related accept
}}; }}"""
NAT = """table ip nat {
    chain prerouting { type nat hook prerouting priority -100; }
    chain postrouting { type nat hook postrouting priority 100; }
}"""


def build_network(lab, title):
    lab.router.nft(NAT)
    lab.a.nft(CLOSED.format("input"))
    lab.b.sysctl("net.ipv4.ip_forward", 0)
    if title != "A container":
        lab.b.nft(CLOSED.format("input") + "\n" + CLOSED.format("forward"))
    if title in ("A home NAT", "A container"):
        lab.router.nft(CLOSED.format("forward"))
    if title == "A cloud host":
        lab.router.nft(f"add rule ip nat prerouting ip daddr 203.0.113.9 dnat to {lab.b.address()}")


# test_relay_members.py has those that begin with "Several".
@pytest.mark.parametrize("title", [title for title in RECIPES if not title.startswith("Several")])
def test_recipe(lab, title):
    build_network(lab, title)
    hosts = dict(client=lab.a, server=lab.b, container=lab.b, router=lab.router, host=lab.router)
    in_the_lab = {"192.168.1.20": lab.b.address(), "172.17.0.2": lab.b.address(),
                  "198.51.100.1": lab.a.gateway(), " wan ": " to-a "}
    for name, prompt, command in RECIPES[title]:
        for example, actual in in_the_lab.items():
            command = command.replace(example, actual)
        host, user = hosts[name], USER if prompt == "$" else None
        program, *words = shlex.split(command.removesuffix("&"))
        if program == "dccpd":
            daemon = host.daemon(*words, link=None, user=user)
        elif "--listen" in words:
            host.start(program, *words, user=user)
            daemon.wait_for_listener(7000)
        elif program == "dccpcat":
            client = host.start(program, *words, user=user)
        else:
            host.run(program, *words)
    client.write("hello\n")
    client.wait_for_output("hello")


def test_the_guide_has_its_recipes():
    assert set(RECIPES) >= {"A LAN", "A cloud host", "A home NAT", "A container"}
