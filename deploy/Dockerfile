# One image for every service. From the project's root: docker build -f deploy/Dockerfile -t cobatt .
FROM docker.io/library/python:3.11-slim AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
RUN pip install uv && python -m venv /opt/cobatt

# The locked dependencies come first, so that a change to the source does not install them again.
COPY pyproject.toml uv.lock ./
RUN uv export --quiet --frozen --no-dev --no-emit-project --output-file requirements.txt \
    && /opt/cobatt/bin/pip install --require-hashes -r requirements.txt

COPY README.md ./
COPY shared shared
COPY services services
RUN /opt/cobatt/bin/pip install --no-deps .

FROM docker.io/library/python:3.11-slim
RUN useradd --uid 10001 --create-home cobatt
COPY --from=build /opt/cobatt /opt/cobatt
COPY deploy/healthy.py /opt/cobatt/healthy.py
ENV PATH=/opt/cobatt/bin:$PATH PYTHONUNBUFFERED=1
# A number, so that Kubernetes can see that it is not root.
USER 10001
WORKDIR /home/cobatt
ENTRYPOINT ["cobatt"]
CMD ["--help"]
