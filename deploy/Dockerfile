# From the top of a clone: docker build --file deploy/Dockerfile --tag tauwatch .

FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/tauwatch && /opt/tauwatch/bin/pip install --no-cache-dir "/source[plot,usb,gpib]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 8642 --user-group --groups dialout --home-dir /var/lib/tauwatch tauwatch \
    && install --directory --owner tauwatch --group tauwatch /var/lib/tauwatch /var/cache/tauwatch
COPY --from=build /opt/tauwatch /opt/tauwatch
ENV PATH=/opt/tauwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tauwatch/numba \
    MPLCONFIGDIR=/var/cache/tauwatch/matplotlib
USER tauwatch
WORKDIR /var/lib/tauwatch
VOLUME ["/var/lib/tauwatch", "/var/cache/tauwatch"]
EXPOSE 8642
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8642); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tauwatch"]
CMD ["run", "/etc/tauwatch/lab.toml"]
