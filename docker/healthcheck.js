// Exits with 0 when the server in this container accepts writes. The slim images have no curl.
import http from 'node:http';
import https from 'node:https';

const { MANYMAP_HOST = '', MANYMAP_PORT = '', MANYMAP_TLS_CERT } = process.env;
const options = {
  host: ['', '0.0.0.0', '::'].includes(MANYMAP_HOST) ? '127.0.0.1' : MANYMAP_HOST,
  port: /^\d+$/.test(MANYMAP_PORT) ? MANYMAP_PORT : 7420,
  path: '/readyz',
  signal: AbortSignal.timeout(3000),
  // The certificate names the service and not this address, and the request carries no secret.
  rejectUnauthorized: false,
};

(MANYMAP_TLS_CERT ? https : http)
  .get(options, (response) => {
    process.exitCode = response.statusCode === 200 ? 0 : 1;
    response.pipe(process.stdout);
  })
  .on('error', (error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
