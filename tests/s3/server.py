"""moto's S3, with two buckets. `sound` works, and `flaky` throttles and loses answers."""

import itertools
import logging
import sys
import threading

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

s3 = create_backend_app("s3")
tickets = itertools.count(1)
# moto tests a put's condition and stores the object in two steps. S3 does both at once.
one_at_a_time = threading.Lock()


def failure(status, code):
    return Response(f"<Error><Code>{code}</Code></Error>", status)


@Request.application
def application(request):
    ticket = next(tickets) if request.path.startswith("/flaky") else 1
    if ticket % 7 == 0:
        request.get_data()
        return failure(503, "SlowDown")
    with one_at_a_time:
        answer = Response.from_app(s3, request.environ, buffered=True)
    return failure(500, "InternalError") if request.method == "PUT" and ticket % 3 == 0 else answer


logging.getLogger("werkzeug").setLevel(logging.ERROR)
for bucket in ("sound", "flaky"):
    s3.test_client().put(f"/{bucket}")
server = make_server("127.0.0.1", 0, application, threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(f"http://127.0.0.1:{server.port}", flush=True)
sys.stdin.read()
