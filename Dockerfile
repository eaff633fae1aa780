# Any image with Node 20.19 or later, npm and a shell will do.
ARG BASE=node:24-slim

FROM ${BASE} AS build
WORKDIR /opt/manymap
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM ${BASE}
COPY --from=build /opt/manymap/node_modules /opt/manymap/node_modules
COPY --from=build /opt/manymap/dist /opt/manymap/dist
COPY package.json docker/healthcheck.js /opt/manymap/
RUN ln -s /opt/manymap/dist/cli/main.js /usr/local/bin/manymap && mkdir /data && chown 1000:1000 /data

ENV NODE_ENV=production MANYMAP_HOST=0.0.0.0 MANYMAP_DATA_DIR=/data
# By number, so that Kubernetes can verify runAsNonRoot. In the Node images this is the user "node".
USER 1000:1000
VOLUME /data
EXPOSE 7420
HEALTHCHECK --interval=5s --timeout=4s --start-period=5m CMD ["node", "/opt/manymap/healthcheck.js"]

# With no shell in between, the server is process 1 and gets SIGTERM itself.
ENTRYPOINT ["manymap"]
CMD ["serve"]
