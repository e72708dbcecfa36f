# Any base with Python 3.11+ and its venv module serves.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/ambifix/bin:$PATH
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY service service
# The gateway needs pyrtklib5, whose only wheels for Linux are for x86-64.
RUN python3 -m venv /opt/ambifix && \
    pip install --constraint constraints.txt ".$([ "$(uname -m)" != x86_64 ] || echo '[live]')"
COPY deploy/entrypoint /opt/ambifix/bin/entrypoint
RUN entrypoint --compile && chmod -R a+rX /opt/ambifix

FROM ${BASE}
COPY --from=build /opt/ambifix /opt/ambifix
ENV PATH=/opt/ambifix/bin:$PATH AMBIFIX_HOST=:: PYTHONDONTWRITEBYTECODE=1
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["python3", "-c", "\
import http.client, os; \
probe = http.client.HTTPConnection('127.0.0.1', os.environ.get('AMBIFIX_PORT', '8000')); \
probe.request('GET', '/healthz'); \
raise SystemExit(probe.getresponse().status != 200)"]
ENTRYPOINT ["entrypoint"]
CMD ["serve"]
