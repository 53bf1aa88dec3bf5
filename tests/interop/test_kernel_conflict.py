"""dccpd on a kernel that has DCCP of its own."""

import pytest

from lab import program

pytestmark = pytest.mark.xdist_group("linux")


def test_the_host_link_is_refused(linux):
    said = linux.run(str(program("dccpd")), "--socket", "/run/dccpd.sock", "--host")
    assert "the kernel's own DCCP is loaded" in said and "ready" not in said
