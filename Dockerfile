FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md constraints.txt ./
COPY schemas schemas
COPY core core
COPY service service
COPY migrations migrations
RUN python -m venv /opt/brp-gable \
    && /opt/brp-gable/bin/pip install --no-cache-dir --constraint constraints.txt .

# Compiled kernels serve only the processor that they name. Naming a family, not the build
# machine's own model, lets any host use them; Polars needs this level of x86 anyway.
FROM python:3.11-slim-bookworm AS amd64
ENV NUMBA_CPU_NAME=x86-64-v3
FROM python:3.11-slim-bookworm AS arm64
ENV NUMBA_CPU_NAME=generic

FROM ${TARGETARCH}
ENV NUMBA_CPU_FEATURES=""
ENV NUMBA_CACHE_DIR=/var/cache/brp-gable/kernels
ENV MPLCONFIGDIR=/var/cache/brp-gable/matplotlib
ENV PATH=/opt/brp-gable/bin:$PATH
COPY --from=build /opt/brp-gable /opt/brp-gable
RUN useradd --uid 10001 --create-home brp-gable \
    && install -d -o brp-gable /var/cache/brp-gable /data
USER 10001
WORKDIR /data
RUN python -c "from brp_gable.fitting import warm_up; warm_up()"
EXPOSE 8000
ENTRYPOINT ["brp-gable"]
CMD ["serve", "--host", "0.0.0.0"]
