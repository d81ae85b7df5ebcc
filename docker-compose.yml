# Dendro with the demo plant. Without DENDRO_PASSWORD, the log of the first start shows root's password.
services:
  dendro:
    build: .
    command: [serve, --demo]
    environment:
      DENDRO_PASSWORD: ${DENDRO_PASSWORD:-}
    ports:
      - 127.0.0.1:5433:5433
    volumes:
      - data:/data

volumes:
  data:
