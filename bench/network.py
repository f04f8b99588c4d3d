"""A gateway beside one server, where each hop takes a millisecond there and back.

The clients, the gateway and the servers of the models are three hosts, each a network namespace
that ends with this script. A router joins their TUN devices and holds back every packet, since not
every kernel has `netem`. Nothing is added to the machine's own network.
"""

import contextlib
import fcntl
import multiprocessing
import os
import select
import struct
import subprocess
import sys
import time
from collections import deque

from bench import harness
from bench.gateway import GATEWAY, ONE_FILE, request_rates
from bench.harness import GRAMSERVE, TMPHR

ONE_WAY_SECONDS = 0.0005
CLIENTS, GATEWAYS, MODELS = HOSTS = "192.0.2.1", "192.0.2.2", "192.0.2.3"
MTU = 65_000
"""As large as the packets that a network card's offloads hand to the kernel."""
_TUNSETIFF, _PLAIN_TUN = 0x400454CA, 0x1001
_DESTINATION = slice(16, 20)


def new_device(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _PLAIN_TUN))
    return device


def route(devices: dict[bytes, int]) -> None:
    """Hand each packet to the device of its destination, once its delay is over."""
    held: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait = max(held[0][0] - time.perf_counter(), 0) if held else None
        for device in select.select(devices.values(), [], [], wait)[0]:
            packet = os.read(device, MTU)
            if to := devices.get(packet[_DESTINATION]):
                held.append((time.perf_counter() + ONE_WAY_SECONDS, to, packet))
        while held and held[0][0] <= time.perf_counter():
            os.write(*held.popleft()[1:])


def new_host(stack: contextlib.ExitStack, device: str) -> list[str]:
    """Make a namespace with a device in it. Give the start of a command that is to run there."""
    command = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    stack.enter_context(holder).stdout.readline()
    subprocess.run(["ip", "link", "set", device, "netns", str(holder.pid)], check=True)
    return ["nsenter", "--net", "--target", str(holder.pid)]


def main() -> None:
    folder, file = harness.model(**TMPHR, shards=2), harness.model(**TMPHR)
    devices = {bytes(map(int, host.split("."))): new_device(host) for host in HOSTS}
    router = multiprocessing.get_context("fork").Process(target=route, args=[devices], daemon=True)
    router.start()
    with contextlib.ExitStack() as stack:
        within = {CLIENTS: []} | {host: new_host(stack, host) for host in (GATEWAYS, MODELS)}
        stack.callback(router.join)
        stack.callback(router.terminate)  # before its devices end with their namespaces
        for host, prefix in within.items():
            steps = f"link set lo up\naddr add {host}/24 dev {host}\nlink set {host} mtu {MTU} up\n"
            subprocess.run([*prefix, "ip", "-batch", "-"], input=steps.encode(), check=True)

        def start(host: str, *arguments: object) -> str:
            command = *within[host], *GRAMSERVE, *arguments, "--host", host
            return stack.enter_context(harness.serving(*command, host=host))[0]

        shards = [start(MODELS, "serve", folder / f"shard-{number}.gslm") for number in range(2)]
        urls = {
            ONE_FILE: start(MODELS, "serve", file),
            GATEWAY: start(GATEWAYS, "gateway", *shards),
        }
        request_rates("Across a network", urls, harness.lines())


if __name__ == "__main__":
    if sys.argv[1:]:
        main()
    else:
        as_root = ["--map-root-user"] if os.geteuid() else []
        os.environ["NO_PROXY"] = ",".join(HOSTS)
        os.execvp(
            "unshare", ["unshare", "--net", *as_root, sys.executable, "-m", __spec__.name, "in"]
        )
