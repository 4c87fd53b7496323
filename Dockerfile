FROM python:3.11-slim-bookworm

WORKDIR /usr/src/cpce
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/cpce \
    && /opt/cpce/bin/pip install --no-cache-dir --constraint constraints.txt ".[parquet]" \
    && install -d -o 65534 -g 65534 /var/lib/cpce

ENV PATH=/opt/cpce/bin:$PATH
# Debian's `nobody`, by number so that an orchestrator can tell that it is not root.
USER 65534:65534
# With no CPCE_DATABASE_URL, the SQLite registry goes here.
WORKDIR /var/lib/cpce
EXPOSE 8000

# http.client ignores the proxy variables that Docker may pass in.
HEALTHCHECK --interval=10s --timeout=8s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=6); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]

ENTRYPOINT ["cpce"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
