# From the project's root: docker build -f deploy/Dockerfile -t gramserve .
FROM python:3.13-slim

# Kernels are compiled for a baseline processor, so that the image starts warm on any machine.
# For the best speed on known hardware, pass its LLVM name, as in --build-arg CPU=znver4.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    GRAMSERVE_CACHE_DIR=/opt/gramserve/cache \
    PATH=/opt/gramserve/venv/bin:$PATH

WORKDIR /src
COPY . .
RUN python -m venv /opt/gramserve/venv \
    && /opt/gramserve/venv/bin/pip install --no-cache-dir -c constraints.txt '.[postgresql,sentencepiece,tokenizers]' \
    && gramserve warmup \
    && chmod -R a+rX /opt/gramserve

WORKDIR /
USER 10001:10001
ENV GRAMSERVE_HOST=0.0.0.0 GRAMSERVE_PORT=8000
# Snapshots go here, and models compiled from ARPA, count or text files. The rest of the file system
# may be read-only.
VOLUME /tmp
EXPOSE 8000
# A large ARPA file takes minutes to compile. The start period ends at the first success.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30m \
    CMD python -c "import os, urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:%s/readyz' % os.environ['GRAMSERVE_PORT'])"
ENTRYPOINT ["gramserve"]
CMD ["serve"]
