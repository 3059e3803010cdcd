"""Plain TCP flows through the kernel's tbf, between two namespaces with no route out."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

ADDRESS = ("10.77.0.2", 7000)  # inside the receiver's namespace


def last_flow_s(mbps, flows, size):
    """Seconds at the receiver from the first connection to the last byte. Needs root."""
    near, far = (f"hflbed-tbf-{os.getpid()}-{end}" for end in "ab")
    burst = max(3000, int(mbps * 1e6 / 8 / 250))  # one timer tick's worth
    commands = [
        f"ip netns add {near}",
        f"ip netns add {far}",
        f"ip link add name near netns {near} type veth peer name far netns {far}",
        f"ip -n {near} address add 10.77.0.1/24 dev near",
        f"ip -n {far} address add {ADDRESS[0]}/24 dev far",
        f"ip -n {near} link set dev near up",
        f"ip -n {far} link set dev far up",
        f"tc -n {near} qdisc add dev near root tbf rate {mbps}mbit burst {burst} latency 400ms",
    ]

    def inside(namespace, job):
        return ["ip", "netns", "exec", namespace, sys.executable, __file__, job, f"{flows},{size}"]

    try:
        for command in commands:
            subprocess.run(command.split(), check=True)
        with subprocess.Popen(inside(far, "receive"), stdout=subprocess.PIPE) as receiver:
            receiver.stdout.readline()
            subprocess.run(inside(near, "send"), check=True, timeout=300)
            return float(receiver.communicate(timeout=300)[0])
    finally:
        for namespace in (near, far):
            subprocess.run(["ip", "netns", "delete", namespace], check=False)


def receive(flows):
    def drain(connection):
        while connection.recv(1 << 18):
            pass

    with socket.create_server(ADDRESS) as server, ThreadPoolExecutor(flows) as pool:
        print("ready", flush=True)
        connections = [server.accept()[0] for _ in range(flows)]
        started = time.monotonic()
        list(pool.map(drain, connections))
        print(time.monotonic() - started)


def send(flows, size):
    def fill(connection):
        with connection:
            connection.sendall(bytes(size))

    with ThreadPoolExecutor(flows) as pool:
        list(pool.map(fill, [socket.create_connection(ADDRESS) for _ in range(flows)]))


if __name__ == "__main__":
    socket.setdefaulttimeout(300)
    count, nbytes = map(int, sys.argv[2].split(","))
    if sys.argv[1] == "receive":
        receive(count)
    else:
        send(count, nbytes)
