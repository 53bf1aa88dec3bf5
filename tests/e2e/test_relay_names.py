"""The relay resolves names as any other program does, and follows their addresses."""

import signal

from lab import wait_for
from relay_chain import IN, OUT, PORT, Chain, drain
from relay_ends import Names, arrival

ENTRY = ("127.0.0.1", IN)


def test_a_name_that_is_missing_then_wrong_then_right(lab, daemons):
    chain, names = Chain(lab, daemons), Names(lab, lab.a)
    chain.start_listener()
    caller = names.start_proxy(f"udp://127.0.0.1:{IN}", f"dccp://far.test:{PORT}?latency=60000")
    caller.wait_for_log("listening on")
    lab.a.udp_socket().sendto(b"patient", ENTRY)
    wait_for(lambda: names.answer(None) or "cannot resolve 'far.test'" in caller.log, "a failure")
    wait_for(lambda: names.answer(chain.near.address()) or "no connection to" in caller.log,
             "a refusal")
    assert wait_for(lambda: names.answer(chain.far.address()) or drain(chain.server),
                    "the datagram") == [b"patient"]
    assert caller.log.count("cannot resolve") == 1


def test_hung_lookups_hold_up_no_other_name_no_reload_and_no_exit(lab, daemons):
    chain, names = Chain(lab, daemons), Names(lab, lab.a)
    chain.start_listener()
    names.write("resolv.conf", "nameserver 127.0.0.1", "options timeout:30 attempts:5")
    names.write("hosts", f"{chain.far.address()} far.test")
    relays = [(f"stuck{n}", 5001 + n) for n in range(40)] + [("far", IN)]
    names.write("many.conf", "relays = (", ",".join(
        f'{{ name = "{name}"; from = "udp://127.0.0.1:{port}";'
        f'   to = "dccp://{name}.test:{PORT}?latency=20000"; }}' for name, port in relays), ");")
    caller = names.start_proxy("-c", "many.conf")
    wait_for(lambda: drain(names.socket), "a query")
    arrival(lab.a.udp_socket(), ENTRY, chain.server, b"hello")
    names.write("many.conf", f'relays = ({{ name = "new"; from = "udp://127.0.0.1:{OUT}";',
                f'to = "dccp://far.test:{PORT}?latency=20000"; }});')
    caller.signal(signal.SIGHUP)
    arrival(lab.a.udp_socket(), ("127.0.0.1", OUT), chain.server, b"reloaded")
    caller.stop()


def test_the_first_name_server_is_down(lab):
    names = Names(lab, lab.a)
    names.write("resolv.conf", "nameserver 127.0.0.2", "nameserver 127.0.0.1")
    caller = names.start_proxy(f"udp://near.test:{IN}", f"dccp://{lab.a.routed_address()}:{PORT}")
    wait_for(lambda: names.answer("127.0.0.1") or "listening on" in caller.log, "an answer")
    assert "cannot resolve" not in caller.log


def test_input_is_at_every_address_of_a_name_as_it_changes(lab, daemons):
    chain, names = Chain(lab, daemons), Names(lab, lab.a)
    chain.start_listener()

    def answered_at(address):
        client = lab.a.udp_socket(address)
        origin = arrival(client, (address, IN), chain.server, address.encode())
        chain.server.sendto(b"reply", origin)
        data, replier = client.recvfrom(100)
        return (data, replier[:2]) == (b"reply", (address, IN))
    names.write("hosts", "::1 near.test", "127.0.0.1 near.test", "127.0.0.1 twice near.test",
                "127.0.0.2 near.test")
    caller = names.start_proxy(f"udp://near.test:{IN}", chain.far.url(PORT, latency=20000))
    assert answered_at("127.0.0.1") and answered_at("::1") and answered_at("127.0.0.2")
    assert "warning" not in caller.log

    names.write("hosts", "192.0.2.99 near.test", "192.0.2.1 near.test")
    lab.a.ip("address add 192.0.2.1/32 dev lo")
    assert answered_at("192.0.2.1")
    caller.wait_for_log("192.0.2.99.*an address of this host")
    lab.a.udp_socket(*ENTRY)  # which is free again


def test_output_finds_the_local_address_that_listens_and_follows_its_name(lab, daemons, version):
    chain, names = Chain(lab, daemons), Names(lab, lab.b)
    names.write("hosts", "::1 player.test", "127.0.0.1 player.test")
    player = lab.b.udp_socket("127.0.0.1" if version == 4 else "::1", OUT)
    names.start_proxy(chain.far.listen_url(PORT), f"udp://player.test:{OUT}")
    chain.start_caller()
    client = chain.client()
    port = arrival(client, ENTRY, player, b"first")[1]
    names.write("hosts", "127.0.0.3 player.test")
    player.close()
    assert arrival(client, ENTRY, lab.b.udp_socket("127.0.0.3", OUT), b"moved")[1] == port
