import subprocess

import pytest

from guest import LINUX_PEER, Guest
from lab import Lab

NO_SUCH_KERNEL = 77


@pytest.fixture(scope="session")
def booted_guest():
    prepared = subprocess.run([LINUX_PEER, "--prepare"], capture_output=True, text=True,
                              timeout=900)
    if prepared.returncode == NO_SUCH_KERNEL:
        pytest.skip(prepared.stderr.strip())
    assert prepared.returncode == 0, prepared.stderr
    with Lab() as lasting_lab:
        yield Guest(lasting_lab)


@pytest.fixture
def linux(lab, booted_guest):
    """The one guest, plugged into this test's router. Mark its users xdist_group("linux")."""
    lab.plug_in(booted_guest.host)
    # Linux would not answer our daemon's parting Close while its application holds the socket.
    lab.before_finish.callback(booted_guest.close_sockets)
    yield booted_guest
    booted_guest.host.ip("link delete eth0")
