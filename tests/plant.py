"""The programs in tests/peers: an edge node on npm's sparkplug-client, and a node-opcua server."""

import json
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.broker import certificate
from tests.conftest import unavailable
from tests.receivers import program
from tests.servers import reserved_port, wait_until

PEERS = Path(__file__).parent / "peers"


class Peer:
    """Runs for the length of a `with` block, and may be killed and started in between."""

    def __init__(self, folder, script):
        if not (PEERS / "node_modules").is_dir():
            unavailable("the peers are not installed; run npm ci --prefix tests/peers")
        self._script, self._log = PEERS / script, folder / f"{script}.log"
        self._held = ExitStack()
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._held.close()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        with suppress(BrokenPipeError):
            self.process.stdin.close()

    def _run(self, *arguments):
        with self._log.open("ab") as log:
            command = [program("node"), self._script, *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self.process = subprocess.Popen(command, **pipes, stderr=log, text=True)

    def ask(self, command, argument=None):
        print(json.dumps([command, argument]), file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("= "):
                return json.loads(line[2:])
        raise AssertionError(f"{self._script.name} ended:\n{self._log.read_text()}")


class EdgeNode(Peer):
    """The node plant/edge, whose device saw has `metrics`: the type and first value of each."""

    def __init__(self, folder, broker, **metrics):
        super().__init__(folder, "edge_node.js")
        self._broker, self._metrics = broker, metrics

    def start(self):
        self._run(self._broker.url)
        wait_until(lambda: self.ask("connected"))
        self.ask("define", self._metrics)
        return self

    def send(self, values, **options):
        self.ask("data", {"values": values, **options})


def opcua_certificate(folder, name):
    """OPC UA wants RSA, these usages, and the application's URI."""
    return certificate(
        folder,
        name,
        f"subjectAltName=URI:urn:{name},IP:127.0.0.1",
        "keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign",
        "extendedKeyUsage=serverAuth,clientAuth",
        "basicConstraints=CA:FALSE",
        key_type="rsa:2048",
    )


class Controller(Peer):
    """`nodes` gives each one's type and first value. Its id is `ns=1;s=` and its name.

    What `set` has written is retained through a restart, as in a controller's memory.
    """

    def __init__(self, folder, **nodes):
        super().__init__(folder, "controller.js")
        self._folder, self._nodes = folder, nodes
        self._port = self._held.enter_context(reserved_port())
        self.url = f"opc.tcp://127.0.0.1:{self._port}"
        self.certificate, _ = opcua_certificate(folder, "server")

    def start(self):
        self._run(self._port, self._folder, json.dumps(self._nodes))
        self.get(next(iter(self._nodes)))
        return self

    def set(self, status="Good", **values):
        self._nodes |= {name: (self._nodes[name][0], value) for name, value in values.items()}
        self.ask("set", {"values": values, "status": status})

    def get(self, name):
        return self.ask("get", name)
