import type { IncomingHttpHeaders } from 'node:http';
import { finished, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { brokenGzip, isGzipped } from '../http/content-encoding.js';

const brokeOff = invalid('the upload broke off before its end');

/** A request's body, unpacked. It is left open when its reader stops early, so that an error can still be answered. */
export class Upload implements AsyncIterable<Buffer> {
  private readonly isGzipped: boolean;
  private hasLineEnd = false;

  constructor(
    private readonly body: Readable,
    private readonly headers: IncomingHttpHeaders,
    private readonly limits: Limits,
  ) {
    this.isGzipped = isGzipped(headers);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of this.isGzipped
        ? this.unpacked()
        : this.body.iterator({ destroyOnReturn: false })) {
        this.hasLineEnd ||= chunk.includes(0x0a) || chunk.includes(0x0d);
        yield chunk;
      }
    } catch (error) {
      if (error instanceof ManymapError) throw error;
      throw this.isGzipped ? brokenGzip(error) : brokeOff;
    }
  }

  /** `curl -d @file` joins the lines of a file into one. */
  explain(error: unknown): unknown {
    const joined = !this.hasLineEnd && this.headers['user-agent']?.startsWith('curl/');
    if (!joined || !(error instanceof ManymapError) || !error.message.startsWith('line 1:')) return error;
    return new ManymapError(
      error.code,
      `${error.message} (curl -d drops line ends; --data-binary keeps them)`,
    );
  }

  /** The file's reader bounds the unpacked bytes. The packed ones are bounded here, since they may unpack to nothing. */
  private unpacked(): Readable {
    const { body, limits } = this;
    const gunzip = createGunzip({ chunkSize: 64 * 1024 });
    let packedBytes = 0;
    body.pipe(gunzip);
    body.on('data', (chunk: Buffer) => {
      packedBytes += chunk.length;
      if (packedBytes <= limits.maxImportBytes || gunzip.destroyed) return;
      gunzip.destroy(pastLimit('the file', 'maxImportBytes', limits, 'split it'));
    });
    finished(body, (error) => error && gunzip.destroy(brokeOff));
    // Once gunzip has closed the pipe is undone, and what is left of the body is discarded.
    return gunzip.once('close', () => body.resume());
  }
}
