"""framing=plain, with peers that know nothing of the relay."""

import pytest

from relay_chain import PORT, Chain, datagram, summary


@pytest.fixture
def chain(lab, daemons):
    return Chain(lab, daemons)


def test_an_echo_server_sees_each_datagram_as_it_is(lab, chain):
    lab.b.start("dccpcat", "--listen", "--echo", chain.far.listen_url(PORT, service="SC:RTPV"))
    chain.far.wait_for_listener(PORT)
    chain.start_caller(framing="plain", service="SC:RTPV")
    client = chain.client()
    for size in 0, 1, 1316, 1436:
        client.send(datagram(size, size))
        assert client.recv(65536) == datagram(size, size)
    assert summary(chain.caller)[0]["dccp_out_bytes"] == 1 + 1316 + 1436


def test_a_plain_listener_has_service_code_0(lab, chain):
    chain.start_listener(framing="plain", latency=20000)
    peer = lab.a.start("dccpcat", chain.far.url(PORT))
    peer.write("hello\n")
    data, origin = chain.server.recvfrom(100)
    assert data.strip() == b"hello"
    chain.server.sendto(b"welcome\n", origin)
    peer.wait_for_output("^welcome$")


@pytest.mark.parametrize("keys, most", [({}, 1436), ({"psk_file": "key"}, 1436 - 29)])
def test_what_is_too_large_is_counted_and_told_once(lab, chain, keys, most):
    (lab.directory / "key").write_text("5a" * 32)
    chain.start_listener(framing="plain", **keys)
    chain.start_caller(framing="plain", **keys)
    client = chain.client()
    for size in most + 1, 1472, 65507:
        client.send(bytes(size))
        chain.carry(client, datagram(size, most))
    client.send(b"")
    if not keys:
        assert chain.server.recv(100) == b""
    chain.carry(client)
    assert summary(chain.caller)[1] == {"too_large": 3, **({"empty": 1} if keys else {})}
    assert chain.caller.log.count("warning") == 1 and f"at most {most} bytes" in chain.caller.log
