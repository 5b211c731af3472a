# From the repository's root: docker build --file deploy/docker/Dockerfile --tag talkburst:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --release --bin talkburst \
    && install -D --strip target/release/talkburst /image/usr/bin/talkburst \
    && install -D --mode 644 LICENSE /image/usr/share/doc/talkburst/LICENSE \
    && install -D --mode 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt

FROM debian:bookworm-slim
COPY --from=build /image/ /
# A new volume takes its owner from this directory.
RUN install --directory --owner 10001 --group 10001 --mode 700 /var/lib/talkburst
USER 10001:10001
ENTRYPOINT ["/usr/bin/talkburst"]
CMD ["serve"]
