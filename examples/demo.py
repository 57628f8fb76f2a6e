"""Starts a server on a free loopback port, asks it about the shop through the client, and stops it."""

import json
import subprocess
import sys
from pathlib import Path

import queuecast
from queuecast import v1


def ask(client: queuecast.Client) -> None:
    shop = queuecast.load(Path(__file__).with_name("shop.yaml"))
    solution = client.solve(shop).solution
    print(f"\nThe shop today ({'exact' if solution.exact else 'not exact'}; the bottleneck is {solution.bottleneck}):")
    for result in solution.classes:
        print(f"  {result.name:<10}{result.throughput:7.1f}/s {1000 * result.response_time:7.0f} ms")
    for station in solution.stations:
        print(f"  {station.name:<10}{station.utilization:9.0%} {station.queue_length:7.1f} jobs")

    sweep = client.sweep(shop, v1.Range(start=2000, stop=3600, step=400), job_class="shoppers")
    print("\nWith other numbers of shoppers:")
    for shoppers, time in zip(sweep.values, sweep.classes[0].response_time, strict=True):
        print(f"  {shoppers:<10.0f}{1000 * time:7.0f} ms")

    objective = v1.Objective(max_response_time=0.2, job_class="shoppers")
    headroom = client.headroom(shop, [objective], job_class="shoppers")
    print(f"\nShoppers stay within 200 ms up to {headroom.classes[0].load:.0f} of them; {headroom.reason}.")

    shop.classes[0].population = 5000
    servers = v1.Scalable(station="db", dimension=v1.Dimension.DIMENSION_SERVERS)
    plan = client.plan(shop, [objective], scalable=[v1.Scalable(station="web"), v1.Scalable(station="app"), servers])
    web, app, db = (allocation.count for allocation in plan.allocations)
    print(f"For 5000 shoppers it takes {web} web replicas, {app} app replicas and {db} db servers.")


def main() -> None:
    ports = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
    print("Starting a server. The first time, it compiles its kernels, which takes under half a minute.", flush=True)
    command = [sys.executable, "-m", "queuecast_cli", "serve", *ports]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            with queuecast.Client(address_of(server)) as client:
                ask(client)
        finally:
            server.terminate()
            server.communicate()


def address_of(server: subprocess.Popen[str]) -> str:
    """Reads the log until the server is ready."""
    log, events = "", {}
    for line in server.stdout or ():
        log += line
        if line.startswith("{"):
            event = json.loads(line)
            events[event["event"]] = event
        if "serving" in events:
            return str(events["listening"]["address"])
    sys.exit(f"The server did not start:\n{log}")


if __name__ == "__main__":
    main()
