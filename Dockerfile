FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
# The certificates are for S3, and curl is for the health check.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 999 dendro \
    && install -d -o dendro /data
COPY --from=build /usr/local/bin/dendro /usr/local/bin/
USER 999
ENV DENDRO_DATA_DIR=/data DENDRO_LISTEN=0.0.0.0:5433 DENDRO_HTTP_LISTEN=0.0.0.0:9433
VOLUME /data
EXPOSE 5433 9433
HEALTHCHECK --interval=10s --start-period=2m CMD ["curl", "--fail", "--silent", "http://127.0.0.1:9433/health"]
ENTRYPOINT ["dendro"]
CMD ["serve"]
