# Unbuilt: no container engine was at hand. Build from the root of the repository:
#   docker build --file deploy/container/Dockerfile --tag leadwire .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/leadwire && /opt/leadwire/bin/pip install --no-cache-dir "/source[postgres]"

FROM python:3.11-slim
COPY --from=build /opt/leadwire /opt/leadwire
RUN useradd --system --create-home leadwire && install -d -o leadwire -m 700 /state
USER leadwire
ENV PATH=/opt/leadwire/bin:$PATH LEADWIRE_STATE=/state
VOLUME /state
ENTRYPOINT ["leadwire"]
CMD ["--help"]
