# From the project's root: docker build -f deploy/Dockerfile -t mowd .
FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY config config
COPY daemon daemon
COPY models models
RUN python -m venv /opt/mowd && /opt/mowd/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/mowd /opt/mowd
RUN useradd --uid 10001 --create-home --home-dir /var/lib/mowd mowd
# The store, the solved policies and the compiled kernels all live on the volume.
ENV PATH=/opt/mowd/bin:$PATH \
    MOWD_CACHE_DIR=/var/lib/mowd/cache \
    NUMBA_CACHE_DIR=/var/lib/mowd/cache/numba
USER 10001
VOLUME /var/lib/mowd
EXPOSE 8470
ENTRYPOINT ["mowd"]
CMD ["run", "/etc/mowd/line.toml", "--state-dir", "/var/lib/mowd/state"]
