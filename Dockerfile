FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN useradd --system --uid 999 dendro && install -d -o dendro /data
COPY --from=build /usr/local/bin/dendro /usr/local/bin/
USER dendro
ENV DENDRO_DATA_DIR=/data DENDRO_LISTEN=0.0.0.0:5433
VOLUME /data
EXPOSE 5433
ENTRYPOINT ["dendro"]
CMD ["serve"]
