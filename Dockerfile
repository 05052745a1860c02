# Any Debian slim image of version 12 or later.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
RUN apt-get update && \
    apt-get install -y --no-install-recommends \
        ca-certificates g++ libsuitesparse-dev python3-dev python3-venv
COPY pyproject.toml README.md LICENSE NOTICE /source/
COPY gmrfseg /source/gmrfseg
RUN python3 -m venv /opt/gmrfseg && \
    /opt/gmrfseg/bin/pip install --no-cache-dir '/source[cholmod]'

FROM ${BASE}
# CHOLMOD's package has its version in its name. OpenBLAS replaces the slow reference BLAS.
RUN apt-get update && \
    apt-get install -y --no-install-recommends '^libcholmod[0-9]+$' libopenblas0-pthread python3 && \
    rm -rf /var/lib/apt/lists/* && \
    mkdir -m 1777 /data
COPY --from=build /opt/gmrfseg /opt/gmrfseg
COPY sample_data /opt/gmrfseg/sample_data
# The files must be readable to any user, whatever the umask of the checkout.
RUN chmod -R a+rX /opt/gmrfseg/sample_data
ENV PATH=/opt/gmrfseg/bin:$PATH LANG=C.UTF-8 HOME=/nonexistent
USER 65534:65534
WORKDIR /data
ENTRYPOINT ["gmrfseg"]
CMD ["--help"]
