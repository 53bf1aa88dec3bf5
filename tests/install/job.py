"""What any installation must be able to do. `run` runs a command where it is installed."""

import os
import re
import socket
import textwrap

from lab import wait_for

# Perl is on every Debian system, and can ask for Linux's SOCK_DCCP and IPPROTO_DCCP.
LINUX_CLIENT = r"""
    socket(S, AF_INET, 6, 33) && connect(S, sockaddr_in($ARGV[1], inet_aton($ARGV[0]))) or die $!;
    syswrite(S, "by Linux's sockets") && sysread(S, $reply, 100) or die $!;
    print $reply;
"""


def assert_stream_flows(lab, count=100, port=5000):
    """From a UDP port of host a to port 6000 of host b, once the relays have connected."""
    with lab.a.udp_socket() as source, lab.b.udp_socket(port=6000) as sink:
        def arrives(datagram):
            source.sendto(datagram, ("127.0.0.1", port))
            try:
                while sink.recv(2000) != datagram:
                    pass
            except socket.timeout:
                return False
            return True

        # Each is sent until it arrives, since a relay drops what a busy machine makes late.
        sink.settimeout(0.5)
        for number in range(count):
            datagram = os.urandom(1316)
            wait_for(lambda: arrives(datagram), f"datagram {number} to cross", timeout=90)


def section(manual, heading):
    return textwrap.dedent(re.search(rf"^{heading}\n(.*?)^\S", manual, re.M | re.S).group(1))


def assert_example_runs(run, url, program):
    """The library's example, as a reader of the manual gets it, against an echo server."""
    examples = section(run("man", "3", "dccp_send").text, "EXAMPLES")
    run("sh", "-c", f"cc -std=c99 -pedantic -Wall -Wextra -Werror -o {program} -x c - "
        "$(pkg-config --cflags --libs libdccp)", input=examples[examples.index("#include"):])
    assert run(program, url).text == "hello\n"


def assert_linux_program_runs(run, address, port):
    done = run("env", "dccp-run", "perl", "-MSocket", "-e", LINUX_CLIENT, address, port)
    assert done.text == "by Linux's sockets"
