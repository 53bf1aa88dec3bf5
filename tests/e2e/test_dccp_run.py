"""dccp-run with other people's programs, and what a comparison with Linux cannot show."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from lab import program
from lab.process import BUILD

NOBODY = 65534
PREAMBLE = """
import errno, os, socket, sys
def dccp(): return socket.socket(socket.AF_INET, 6, 33)
def attempt(action, *arguments):
    try:
        print(action(*arguments), flush=True)
    except OSError as error:
        print(errno.errorcode[error.errno], flush=True)
"""


def python(script):
    return sys.executable, "-ISc", PREAMBLE + script


def start_echo(daemon, **keys):
    daemon.host.start("dccpcat", "--listen", "--echo", daemon.listen_url(7000, **keys))
    daemon.wait_for_listener(7000)


def test_vlc_receives_rtp(lab, daemons):
    _, server = daemons
    sender = lab.b.start("dccp-run", *python("""
import struct, subprocess, time
stream = subprocess.check_output("ffmpeg -v error -f lavfi -i testsrc=160x120:25:3 "
                                 "-c:v mpeg2video -g 5 -f mpegts -".split())
listener = dccp()
listener.bind(("", 5004))
listener.listen()
viewer, _ = listener.accept()
for number, start in enumerate(range(0, len(stream), 1316)):
    header = struct.pack("!BBHII", 0x80, 33, number, number * 900, 1)
    viewer.send(header + stream[start:start + 1316])
    time.sleep(0.01)
sys.stdin.read()  # VLC drops what it has not read when the peer hangs up
"""))
    server.wait_for_listener(5004)
    saved = lab.directory / "saved.ts"
    vlc = lab.a.start("dccp-run", "vlc", "--intf=dummy", "--no-dbus",
                      f"dccp://{server.address()}:5004",
                      f"--sout=#std{{access=file,mux=ts,dst={saved}}}",
                      user=NOBODY, groups=[lab.a.socket_path.stat().st_gid],
                      env={"HOME": str(lab.directory)})
    vlc.wait_until(lambda: saved.exists() and saved.stat().st_size > 60_000, "VLC to save video")
    sender.close_input()
    sender.wait()
    vlc.stop()
    frames = lab.a.run("ffmpeg", "-v", "error", "-xerror", "-i", saved, "-frames:v", 25,
                       "-f", "framecrc", "-")
    assert len([line for line in frames.text.splitlines() if not line.startswith("#")]) == 25


def test_socat_forks_for_each_client(lab, daemons):
    """Generic addresses, which socat had before 1.8 named DCCP: domain, [type,] protocol, bytes."""
    _, server = daemons
    port, padding = "x1b58", "x" + "00" * 8
    host = "x" + bytes(map(int, server.address().split("."))).hex()
    listen = f"SOCKET-LISTEN:2:33:{port}x00000000{padding},type=6,fork"
    connect = f"SOCKET-CONNECT:2:33:{port}{host}{padding},type=6"
    socat = lab.b.start("dccp-run", "socat", listen, "EXEC:cat,nofork")
    server.wait_for_listener(7000)
    clients = [lab.a.start("dccp-run", "socat", "-", connect),
               lab.a.start("dccpcat", server.url(7000))]
    for number, client in enumerate(clients):
        client.write(f"client {number}\n")
        client.wait_for_output(f"client {number}")
    for client in clients:
        client.close_input()
        client.wait()
    socat.stop(expect=None)


def test_udp_and_options(lab):
    lab.a.daemon(link="udp")
    server = lab.b.daemon(link="udp")
    start_echo(server, service=42)
    script = python(f"""
client = dccp()
attempt(client.connect, ("{server.address()}", 7000))
attempt(client.send, b"hello")
attempt(client.recv, 100)
attempt(client.getsockopt, 269, 14)
""")
    done = lab.a.run("dccp-run", "--udp", "-o", "ccid=3", "--option=service=42", *script)
    assert done.text.split() == ["None", "5", "b'hello'", "3"]
    native = lab.a.run("dccp-run", "--verbose", *script)
    assert native.text.split()[0] == "EPROTONOSUPPORT"
    assert "dccp-run: dccpd has only DCCP in UDP" in native.log


@pytest.mark.parametrize("flags, chosen", [([], 2), (["-o", "ccid=live"], 248)])
def test_only_its_user_can_give_a_program_ccid_248(lab, daemons, flags, chosen):
    _, server = daemons
    start_echo(server, ccid="live,2")
    done = lab.a.run("dccp-run", *flags, *python(f"""
client = dccp()
client.connect(("{server.address()}", 7000))
print(client.getsockopt(269, 14), *client.getsockopt(269, 12, 8))
attempt(client.getsockopt, 269, 192, 40)
"""))
    assert done.text.split() == [str(chosen), "2", "3", "4", "ENOPROTOOPT"]


def test_connect_timeouts(lab, daemons):
    _, server = daemons
    lab.partition()
    done = lab.a.run("dccp-run", "-o", "connect_timeout=100", *python(f"""
attempt(dccp().connect, ("{server.address()}", 7000))
"""))
    assert done.text.split() == ["ETIMEDOUT"]
    done = lab.a.run("dccp-run", *python(f"""
import select, struct
client = dccp()
client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 0, 20000))
attempt(client.connect, ("{server.address()}", 7000))
attempt(client.connect, ("{server.address()}", 7000))
attempt(client.send, b"early")
attempt(client.getpeername)
print(any(select.select([client], [client], [], 0)))
"""))
    assert done.text.split() == ["EINPROGRESS", "EALREADY", "EAGAIN", "ENOTCONN", "False"]


def test_a_dead_daemon_is_told_once(lab, daemons):
    ours, server = daemons
    start_echo(server)
    client = lab.a.start("dccp-run", *python(f"""
client = dccp()
attempt(client.connect, ("{server.address()}", 7000))
attempt(client.recv, 100)
attempt(client.recv, 100)
attempt(client.send, b"late")
"""))
    client.wait_for_output("None")
    ours.process.kill()
    client.wait()
    assert client.text.split() == ["None", "ENETDOWN", "b''", "EPIPE"]


def test_a_socket_crosses_exec_without_a_public_name(lab, daemons):
    """Every user can read the names of Unix sockets in /proc/net/unix."""
    _, server = daemons
    start_echo(server)
    heir = python("held = socket.socket(fileno=9); print(*held.getpeername(), flush=True); input()")
    client = lab.a.start("dccp-run", *python(f"""
client = dccp()
client.connect(("{server.address()}", 7000))
os.dup2(client.fileno(), 9)
os.execv(sys.executable, {heir!r})
"""))
    client.wait_for_output(f"^{server.address()} 7000$")
    inode = str(os.stat(f"/proc/{client.pid}/fd/9").st_ino)
    rows = map(str.split, Path(f"/proc/{client.pid}/net/unix").read_text().splitlines())
    assert [row[7:] for row in rows if row[6] == inode] == [[]]
    client.write("\n")
    client.wait()


def test_readers_share_a_stream(lab, daemons):
    """Each datagram goes to one process, whole, and each process sees the end."""
    _, server = daemons
    readers = lab.b.start("dccp-run", *python("""
listener = dccp()
listener.bind(("", 7000))
listener.listen()
shared, _ = listener.accept()
for _ in range(3):
    if os.fork() == 0:
        while line := shared.recv(100):
            os.write(1, line)
        os._exit(0)
sys.exit(any(os.wait()[1] for _ in range(3)))
"""))
    server.wait_for_listener(7000)
    lines = [f"{number}\n" for number in range(500)]
    lab.a.run("dccpcat", "--wait", 0, server.url(7000), input="".join(lines))
    readers.wait()
    assert sorted(readers.text.splitlines(keepends=True), key=int) == lines


@pytest.mark.parametrize("arguments, status, complaint", [
    ([], 2, "name a program"),
    (["-o", "lingr=1", "true"], 2, "did you mean 'linger'"),
    (["-o", "ccid", "true"], 2, "KEY=VALUE"),
    (["--udp=70000", "true"], 2, "udp_port=70000"),
    (["true"], 1, "dccpd is not running"),
])
def test_mistakes(tmp_path, arguments, status, complaint):
    done = subprocess.run([program("dccp-run"), *arguments], capture_output=True, text=True,
                          env={"DCCPD_SOCKET": str(tmp_path / "absent")})
    assert (done.returncode, done.stdout) == (status, "")
    assert complaint in done.stderr


def test_exit_statuses(lab):
    lab.a.daemon()
    lab.a.run("dccp-run", "sh", "-c", "exit 7", expect=7)
    assert "cannot run absent" in lab.a.run("dccp-run", "absent", expect=127).log
    lab.a.run("dccp-run", lab.directory, expect=126)


def test_an_installed_tree_can_move(lab):
    lab.a.daemon()
    directories = subprocess.check_output(
        ["make", "-s", "-C", BUILD, "-o", "Makefile", "show",
         "--eval", "show: ; @echo $(bindir) $(pkglibdir)"], text=True).split()
    for directory, name in zip(directories, ["dccp-run", ".libs/libdccp-preload.so"]):
        moved = lab.directory / f"some where{directory}"
        moved.mkdir(parents=True)
        shutil.copy(program(name), moved)
    done = lab.a.run(lab.directory / f"some where{directories[0]}/dccp-run", *python("""
print(dccp().proto, "some where" in open("/proc/self/maps").read())
"""))
    assert done.text == "33 True\n"
