"""Debian's Mosquitto on loopback, a client of it, and certificates for servers and clients."""

import getpass
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.receivers import program
from tests.servers import reserved_port, wait_until


def certificate(folder, name, *extensions, key_type="ec"):
    """A self-signed certificate for 127.0.0.1, and its key: two paths."""
    crt, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = [program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-newkey", key_type]
    command += ["-pkeyopt", "ec_paramgen_curve:prime256v1"] if key_type == "ec" else []
    for extension in extensions or ["subjectAltName=IP:127.0.0.1"]:
        command += ["-addext", extension]
    subprocess.run([*command, "-out", crt, "-keyout", key], check=True, capture_output=True)
    return crt, key


class Mosquitto:
    """A broker for the length of a `with` block. Its sessions outlive `stop` and `start`.

    `users` maps names to passwords, and shuts everyone else out. With `tls`, its certificate is in
    `certificate`. Any other keyword is a line of mosquitto.conf.
    """

    def __init__(self, folder, users=None, tls=False, **options):
        self.folder = folder / "mosquitto"
        self.folder.mkdir(parents=True)
        self._users = users or {}
        self._held = ExitStack()
        self.port = self._held.enter_context(reserved_port())
        self.url = f"mqtt{'s' if tls else ''}://127.0.0.1:{self.port}"
        self.certificate = self.process = None
        lines = {
            "user": getpass.getuser(),
            "listener": f"{self.port} 127.0.0.1",
            "allow_anonymous": "false" if users else "true",
            "persistence": "true",
            "persistence_location": f"{self.folder}/",
            "set_tcp_nodelay": "true",
        }
        if users:
            passwords = lines["password_file"] = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
        if tls:
            self.certificate, key = certificate(self.folder, "broker")
            lines |= {"certfile": self.certificate, "keyfile": key}
        text = "".join(f"{name} {value}\n" for name, value in (lines | options).items())
        (self.folder / "mosquitto.conf").write_text(text)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._held.close()

    def start(self):
        command = [program("mosquitto", "/usr/sbin/mosquitto"), "-c", "mosquitto.conf"]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        wait_until(self._listening)
        return self

    def stop(self):
        """In good order, so that it saves its sessions."""
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def client(self, *topics):
        """A connected paho client, whose `received` lists the messages on `topics`."""
        client = Client(CallbackAPIVersion.VERSION2)
        client.received, ready = [], threading.Event()

        def connected(*_):
            if topics:
                client.subscribe([(topic, 1) for topic in topics])
            else:
                ready.set()

        client.on_connect = connected
        client.on_subscribe = lambda *_: ready.set()
        client.on_message = lambda _client, _data, message: client.received.append(message)
        client.reconnect_delay_set(0.05, 0.2)
        if self._users:
            client.username_pw_set(*next(iter(self._users.items())))
        if self.certificate:
            client.tls_set(str(self.certificate))
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            assert ready.wait(30), (self.folder / "log").read_text()
            yield client
        finally:
            client.disconnect()
            client.loop_stop()
            client._reset_sockets()  # paho leaves its wake-up sockets to the garbage collector

    def _listening(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
