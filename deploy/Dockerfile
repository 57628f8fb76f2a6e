# From the top of the repository: docker build -f deploy/Dockerfile -t queuecast:0.1.0 .
FROM python:3.11.14-slim-bookworm AS base
ENV NUMBA_CACHE_DIR=/opt/queuecast/kernels

FROM base AS build
WORKDIR /src
COPY requirements/runtime.txt requirements/
RUN pip install --no-cache-dir hatchling==1.33.0 \
    && python -m venv /opt/queuecast \
    && /opt/queuecast/bin/pip install --no-cache-dir --no-compile --only-binary :all: -r requirements/runtime.txt
COPY . .
# Bytecode that ignores file times, since a read-only root could not renew it.
RUN python -m hatchling build --target wheel \
    && /opt/queuecast/bin/pip install --no-cache-dir --no-compile --no-deps dist/queuecast-*.whl \
    && /opt/queuecast/bin/pip check \
    && python -m compileall -q -f -j 0 --invalidation-mode unchecked-hash /opt/queuecast/lib \
    && install -m 755 deploy/entrypoint.sh /opt/queuecast/bin/entrypoint
# Kernels for any CPU of this architecture, and on x86-64 for AVX2 too. The entry point chooses between them.
RUN for cpu in generic $(if [ "$(uname -m)" = x86_64 ]; then echo x86-64-v3; fi); do \
        NUMBA_CPU_NAME="$cpu" NUMBA_CPU_FEATURES="" \
        /opt/queuecast/bin/python -c "from queuecast_server.warm_up import warm_up; warm_up()" || exit 1; \
    done \
    && chmod -R a+rX "$NUMBA_CACHE_DIR"

FROM base
# The base image comes without bytecode for its standard library.
RUN python -c "import compileall, os; compileall.compile_dir(os.path.dirname(os.__file__), maxlevels=2, quiet=2)"
COPY --from=build /opt/queuecast /opt/queuecast
ENV PATH=/opt/queuecast/bin:$PATH \
    QUEUECAST_LISTEN=0.0.0.0:50051 \
    QUEUECAST_METRICS_LISTEN=0.0.0.0:9464
USER 65532:65532
EXPOSE 50051 9464
ENTRYPOINT ["entrypoint"]
CMD ["serve"]
