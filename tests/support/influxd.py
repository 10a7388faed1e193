"""A real InfluxDB 1.x."""

import json

import httpx

from support.debian import Daemon
from support.servers import free_port

USER, PASSWORD = "lab", "pa55:word"


class Influxd(Daemon):
    program, package = "influxd", "influxdb"

    def __init__(self, folder):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self._config = folder / "influxdb.conf"
        self._config.write_text(f"""
            bind-address = "127.0.0.1:{free_port()}"
            reporting-enabled = false
            reporting-disabled = true
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{port}"
            auth-enabled = true
            log-enabled = false
        """)
        self.arguments = ["run", "-config", self._config]
        self._client = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        self.start()
        self.query(f"CREATE USER {USER} WITH PASSWORD '{PASSWORD}' WITH ALL PRIVILEGES")
        self._client.auth = (USER, PASSWORD)

    def __exit__(self, *_):
        self.kill()
        self._client.close()

    def answers(self):
        return self._client.get("/ping").status_code == 204

    def write(self, database, lines):
        self._client.post("/write", params={"db": database}, content=lines).raise_for_status()

    def query(self, text, database=""):
        """Rows as dicts."""
        response = self._client.post("/query", params={"q": text, "db": database, "epoch": "ns"})
        # The server writes the float -0.0 as -0.
        document = json.loads(response.text, parse_int=lambda s: -0.0 if s == "-0" else int(s))
        (result,) = document["results"]
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series["values"]
        ]

    def config(self, folder, database="clocks"):
        (folder / "password").write_text(PASSWORD + "\n")
        return f"""
            [influxdb]
            url = "{self.url}"
            database = "{database}"
            username = "{USER}"
            password = {{ file = "password" }}
        """
