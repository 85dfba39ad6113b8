ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --release --package postern \
 && install -D target/release/postern /out/usr/local/bin/postern \
 && install -D -m 644 LICENSE /out/usr/share/doc/postern/LICENSE \
 && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ca-certificates.crt

FROM ${RUNTIME_IMAGE}
COPY --from=build /out/ /
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home --shell /usr/sbin/nologin postern \
 && install -d -o postern -g postern -m 700 /data
USER 10001:10001
WORKDIR /data
VOLUME /data
# Postern refuses plain HTTP on these addresses until TLS, or a proxy that does it, is set.
ENV POSTERN_DATA_DIR=/data POSTERN_S3_LISTEN=0.0.0.0:9000 POSTERN_CONTROL_LISTEN=0.0.0.0:9001
EXPOSE 9000 9001
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["postern", "health"]
ENTRYPOINT ["postern"]
CMD ["serve"]
