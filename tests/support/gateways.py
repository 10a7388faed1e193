"""Stand-ins for other servers. Each stands before a real influxd, which stores the points.

They frame answers and errors as the servers' source or manuals say. They do not imitate how those
servers plan a query or store a point.
"""

import json
import re
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import httpx

from support.influxd import PASSWORD, USER

FILE_LIMIT = "Query would scan 432 Parquet files, exceeding the file limit."


class Answer(NamedTuple):
    status: int
    body: bytes = b""
    retry_after: str | None = None


def json_answer(status, **document):
    return Answer(status, json.dumps(document).encode())


class Gateway(ThreadingHTTPServer):
    """A plain proxy. A test can alter its answers, and limit the spans of queries."""

    token = None  # if set, it is the only way in

    def __init__(self, influxd, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, True, do_handshake_on_connect=False)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.client = httpx.Client(
            base_url=influxd.url, auth=(USER, PASSWORD), trust_env=False, verify=False, timeout=120
        )
        self.queries, self.write_sizes = [], []
        self.query_answer = self.write_answer = None  # if set, every such request gets it
        self.files = range(0)  # the time in which a query may span no more than `widest_ns`
        self.widest_ns = 0
        self.alter = lambda body: body
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.client.close()

    def handle_error(self, request, client_address):
        """Say nothing of a client that hangs up, as one does that refuses the certificate."""

    def write(self, parameters, lines):
        response = self.client.post("/write", params=parameters, content=lines)
        return Answer(response.status_code, response.content)

    def query(self, parameters):
        if self.is_too_wide(parameters["q"]):
            return Answer(500, FILE_LIMIT.encode())
        response = self.client.post("/query", params=parameters)
        return Answer(response.status_code, self.alter(response.content))

    def is_too_wide(self, query):
        if not (times := re.search(r">= (-?\d+) AND time < (-?\d+)", query)):
            return False
        start, stop = map(int, times.groups())
        return min(stop, self.files.stop) - max(start, self.files.start) > self.widest_ns


class Nginx(Gateway):
    """A proxy with nginx's default limit on the size of a request."""

    largest_body = 2**20

    def write(self, parameters, lines):
        if len(lines) <= self.largest_body:
            return super().write(parameters, lines)
        title = "413 Request Entity Too Large"
        page = f"<html>\r\n<head><title>{title}</title></head>\r\n<body><h1>{title}</h1></body>"
        return Answer(413, page.encode())


class Influx2(Gateway):
    """InfluxDB 2, after http/legacy/write_handler.go."""

    token = PASSWORD

    def write(self, parameters, lines):
        answer = super().write(parameters, lines)
        if answer.status == 404:
            return json_answer(404, code="not found", message="no dbrp mapping found")
        if answer.status == 400:
            cause = re.sub(
                r"points beyond retention policy dropped=(\d+)",
                r"dropped \1 points outside retention policy of duration 24h0m0s dropped=\1",
                json.loads(answer.body)["error"],
            )
            message = f"failure writing points to database: {cause}"
            return json_answer(422, code="unprocessable entity", message=message)
        return answer

    def query(self, parameters):
        if parameters["q"].startswith("CREATE"):
            return json_answer(200, results=[{"error": "not implemented: CREATE DATABASE"}])
        return super().query(parameters)


class CloudOverQuota(Influx2):
    """InfluxDB Cloud, with its quota for reading used up."""

    def query(self, parameters):
        answer = json_answer(429, code="too many requests", message="exceeded limited_query")
        return answer._replace(retry_after="300")


class Influx3(Gateway):
    """InfluxDB 3.7 Core, after influxdb3_server/src/http.rs and iox_v1_query_api."""

    token = PASSWORD
    text_measurement = None  # one whose column `value` holds strings

    def write(self, parameters, lines):
        if not re.fullmatch(r"[\w-]+(/[\w-]+)?", parameters["db"], re.ASCII):
            return json_answer(400, error="invalid character in database or rp name: must be ASCII")
        if len(lines) > 10 * 2**20:
            return Answer(413, b"max request size (10485760 bytes) exceeded")
        for number, line in enumerate(lines.decode().split("\n"), 1):
            if line.partition(",")[0] == self.text_measurement:
                cause = "invalid column type for column 'value'"
                data = {"original_line": line[:20], "line_number": number, "error_message": cause}
                return json_answer(400, error="parsing failed for write_lp endpoint", data=data)
        self.client.post("/query", params={"q": f'CREATE DATABASE "{parameters["db"]}"'})
        return super().write(parameters, lines)

    def query(self, parameters):
        if parameters["q"].startswith("CREATE"):
            return json_answer(200, results=[{"error": "This feature is not implemented"}])
        if self.is_too_wide(parameters["q"]):
            return json_answer(200, results=[{"error": f"datafusion error: {FILE_LIMIT}"}])
        # Whole floats are integers already, and reading -0 as one drops its sign.
        results = [
            json.loads(line)["results"][0] for line in super().query(parameters).body.splitlines()
        ]
        if any("database not found" in result.get("error", "") for result in results):
            return json_answer(200, results=[{"error": f"Database {parameters['db']} not found"}])
        chunks = [series for result in results for series in result.get("series", [])]
        documents = [
            {
                "results": [
                    {"statement_id": 0, "series": [chunk], "partial": chunk is not chunks[-1]}
                ]
            }
            for chunk in chunks
        ]
        return Answer(200, "".join(map(json.dumps, documents)).encode())


class Serverless(Influx3):
    """InfluxDB Cloud Serverless, which refuses a whole batch for one point that is too old."""

    oldest_s = 0

    def write(self, parameters, lines):
        times = map(int, re.findall(rb" (\d+)$", lines, re.MULTILINE))
        if all(time_ns >= self.oldest_s * 10**9 for time_ns in times):
            return super().write(parameters, lines)
        self.oldest_s += 1  # as time passes
        oldest = (
            f"{datetime.fromtimestamp(self.oldest_s - 1, UTC):%Y-%m-%dT%H:%M:%S}.000000001+00:00"
        )
        message = (
            "dml handler error: data in table phase is outside of the retention period: "
            f"minimum acceptable timestamp is {oldest}, but observed timestamp is older."
        )
        return json_answer(403, code="forbidden", message=message)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        gateway, url = self.server, urlsplit(self.path)
        parameters = dict(parse_qsl(url.query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if gateway.token and self.headers["Authorization"] != f"Token {gateway.token}":
            answer = json_answer(401, code="unauthorized", message="unauthorized access")
        elif url.path == "/write":
            gateway.write_sizes.append(len(body))
            answer = gateway.write_answer or gateway.write(parameters, body)
        else:
            gateway.queries.append(parameters["q"])
            answer = gateway.query_answer or gateway.query(parameters)
        self.send_response(answer.status)
        if answer.retry_after:
            self.send_header("Retry-After", answer.retry_after)
        self.send_header("Content-Length", str(len(answer.body)))
        self.end_headers()
        self.wfile.write(answer.body)

    do_GET = do_POST

    def log_message(self, *_):
        pass
