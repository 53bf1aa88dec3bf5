"""A lab host that runs Debian with systemd as PID 1, and the three ways to install on it."""

import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from lab import wait_for

# scripts/test-install fills this folder.
WORK = Path(os.environ["DCCP_INSTALL"])
BOOT = Path(__file__).with_name("boot")
PATH = "/opt/dccpd/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def new_cgroup():
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    top = next(mount[1] for mount in mounts if mount[2] == "cgroup2")
    ours = Path("/proc/self/cgroup").read_text().split("0::")[1].splitlines()[0]
    cgroup = Path(tempfile.mkdtemp(prefix="dccp-machine-", dir=top + ours))
    cgroup.chmod(0o755)
    return cgroup


class Machine:
    def __init__(self, host, source):
        self.host = host
        self.source = source
        self.etc = "/etc/dccpd"
        self.environment = [f"PATH={PATH}"]
        self.tree = WORK / source
        self.cgroup = new_cgroup()
        self.nspawn = host.start(BOOT, self.cgroup, WORK / "root", "--machine", host.name,
                                 "--bind-ro", f"{self.tree}:/mnt")
        host.lab.cleanup.callback(self.remove_cgroup)
        host.lab.before_finish.callback(self.power_off)
        self.leader = None
        self.wait_for_boot()

    # ---- Life ----

    def find_leader(self):
        with suppress(FileNotFoundError):
            pids = (self.cgroup / "payload/init.scope/cgroup.procs").read_text().split()
            for pid in pids:
                if (pid != self.leader and "\t1\nNSpgid" in Path(f"/proc/{pid}/status").read_text()
                        and Path(f"/proc/{pid}/root/run/systemd/private").exists()):
                    return pid

    def wait_for_boot(self):
        self.leader = self.nspawn.wait_until(self.find_leader, "systemd to start")
        self.run("systemctl", "is-system-running", "--wait", expect=None, timeout=120)

    def reboot(self):
        self.run("systemctl", "reboot", expect=None)
        self.wait_for_boot()

    def power_off(self):
        if self.nspawn.running:
            print(self.run("journalctl", "--lines", 60, "--output", "short-precise").text)
            self.run("systemctl", "poweroff", expect=None)
            self.nspawn.wait(timeout=120)

    def remove_cgroup(self):
        (self.cgroup / "cgroup.kill").write_text("1")
        wait_for(lambda: "populated 0" in (self.cgroup / "cgroup.events").read_text(),
                 "the machine's processes to end")
        for folder, _, _ in os.walk(self.cgroup, topdown=False):
            os.rmdir(folder)

    # ---- Commands ----

    def inside(self, argv):
        return ["nsenter", "--target", self.leader, "--all", "env", "--ignore-environment",
                *self.environment, *argv]

    def run(self, *argv, **options):
        done = self.host.run(*self.inside(argv), **options)
        self.host.lab.forget(done)
        return done

    def shell(self, script, **options):
        return self.run("sh", "-ec", script, timeout=120, **options)

    def write(self, path, text):
        self.shell(f'mkdir -p "$(dirname {path})"; cat >{path}', input=text)

    def override(self, unit, text):
        """As `systemctl edit` does."""
        self.write(f"/etc/systemd/system/{unit}.d/override.conf", text)
        self.run("systemctl", "daemon-reload")

    def show(self, unit, name):
        return self.run("systemctl", "show", "--value", "--property", name, unit).text.strip()

    def status_of(self, pid):
        lines = self.run("cat", f"/proc/{pid}/status").text.splitlines()
        return {name: value.strip() for name, value in (line.split(":", 1) for line in lines)}

    def journal(self, unit):
        """(priority, message) for each line that the unit's own processes logged."""
        self.run("journalctl", "--sync")
        lines = self.run("journalctl", "--output", "json", f"_SYSTEMD_UNIT={unit}").text
        return [(int(entry["PRIORITY"]), entry["MESSAGE"])
                for entry in map(json.loads, lines.splitlines())]

    # ---- Installing, as docs/installing.md has it ----

    def install(self):
        if self.source == "deb":
            self.install_packages()
            return
        build = self.tree / "build/release" if self.source == "clone" else self.tree
        self.shell(f"mount --mkdir --bind /mnt {self.tree}; make -C {build} install;"
                   f"umount {self.tree} /mnt; ldconfig")
        self.shell("systemd-sysusers; systemctl daemon-reload; systemctl enable --now dccpd")
        if self.source == "clone":
            self.etc = "/usr/local/etc/dccpd"
        else:
            self.etc = "/opt/dccpd/etc/dccpd"
            self.environment += ["PKG_CONFIG_PATH=/opt/dccpd/lib/pkgconfig",
                                 "LD_RUN_PATH=/opt/dccpd/lib"]

    def install_packages(self, *names):
        names = names or ("dccpd", "dccp-proxy", "libdccp0", "libdccp-dev", "dccpsim")
        self.shell("rm -f /var/lib/man-db/auto-update;"  # indexing every manual is slow
                   "cd /mnt; apt-get install -y --reinstall --no-install-recommends "
                   + " ".join(f"./{name}_*.deb" for name in names))

    def configure_daemon(self, text=""):
        self.write(f"{self.etc}/dccpd.conf",
                   f'tun = {{ addresses = [ "{self.host.routed_address()}" ]; }};\n{text}')

    def configure_relay(self, source, destination, text=""):
        self.write(f"{self.etc}/proxy/camera.conf",
                   f'relays = ({{ name = "camera"; from = "{source}"; to = "{destination}"; }});\n'
                   + text)


def start_job(lab, source):
    """Two machines whose units carry UDP from port 5000 of the first to port 6000 of the second."""
    sender, receiver = Machine(lab.a, source), Machine(lab.b, source)
    for machine in sender, receiver:
        machine.install()
        machine.configure_daemon()
    receiver.configure_relay("dccp://:7000", "udp://127.0.0.1:6000")
    sender.configure_relay("udp://127.0.0.1:5000", f"dccp://{lab.b.routed_address()}:7000")
    for machine in receiver, sender:
        machine.shell("systemctl restart dccpd; systemctl enable --now dccp-proxy@camera")
    return sender, receiver
