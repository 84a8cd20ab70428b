# Build from the repository's root: make image
ARG BASE=debian:13-slim
FROM ${BASE}

# The compiler and headers stay, because the forms are compiled at run time. Mesa is for PyVista.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        ca-certificates gcc libc6-dev make python3 python3-dev python3-venv \
        libegl1 libgl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/cosskwc
RUN PIP_NO_CACHE_DIR=1 EXTRAS=fenics,dev make --directory /opt/cosskwc install \
    && useradd --uid 1000 --create-home researcher \
    && install --directory --owner researcher /results

# Caches go beside the results, where they outlive the container and any user id can write them.
ENV PATH=/opt/cosskwc/.venv/bin:$PATH \
    LANG=C.UTF-8 \
    XDG_CACHE_HOME=/results/.cache \
    MPLCONFIGDIR=/results/.cache/matplotlib \
    HYPOTHESIS_STORAGE_DIRECTORY=/results/.cache/hypothesis \
    PYTEST_ADDOPTS="-p no:cacheprovider"
USER researcher
WORKDIR /results
CMD ["cosskwc", "--help"]
