# From the project's root: docker build --file deploy/Dockerfile --tag twinstep:0.1.0 .
FROM python:3.11.13-slim-bookworm AS build
# Optional parts, such as avro,dask
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY service service
COPY simulators simulators
RUN python -m venv /opt/twinstep \
    && /opt/twinstep/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}"
# The libraries' own test suites only add weight.
RUN cd /opt/twinstep/lib/python3.11/site-packages \
    && find scipy numba pyarrow -type d -name tests -prune -exec rm -r {} +

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --user-group --no-log-init twinstep
COPY --from=build /opt/twinstep /opt/twinstep
# Compiled simulators are cached under /tmp, the only folder that has to be writable.
ENV PATH=/opt/twinstep/bin:$PATH \
    XDG_CACHE_HOME=/tmp/cache \
    TWINSTEP_METRICS__LISTEN=0.0.0.0:9464
WORKDIR /app
USER 10001:10001
EXPOSE 9464
ENTRYPOINT ["twinstep"]
CMD ["serve", "/app/twin.toml"]
