// Reads one answer of one server, within the limits of time and size.
import { createReadStream, existsSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { addAbortSignal, pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { SIZE_LIMIT } from '../files/input.js';
import { InputError } from '../support/errors.js';
import { get } from './http.js';
import type { Settings } from './settings.js';

const LONGEST_TIMER = 2 ** 31 - 1;

/** Undefined if the server says that it has no such file. Throws for any other failure. */
export async function download(
  server: URL,
  buildId: string,
  settings: Settings,
  onProgress: (fraction: number) => void,
): Promise<Buffer | undefined> {
  const url = new URL(server);
  url.pathname = `${url.pathname.replace(/\/+$/, '').replace(/\/buildid$/, '')}/buildid/${buildId}/debuginfo`;
  const { idleSeconds, totalSeconds } = settings;
  const controller = new AbortController();
  const giveUpAfter = (seconds: number, cause: string): NodeJS.Timeout =>
    setTimeout(() => controller.abort(new InputError(cause)), Math.min(seconds * 1000, LONGEST_TIMER));
  const idle = giveUpAfter(idleSeconds, `it sent nothing for ${idleSeconds} s (DEBUGINFOD_TIMEOUT)`);
  const total = giveUpAfter(totalSeconds, `it took more than ${totalSeconds} s (DEBUGINFOD_MAXTIME)`);
  try {
    const answer =
      url.protocol === 'file:' ? openFile(url, server) : bodyOf(await get(url, settings.headers, controller.signal));
    if (!answer) return undefined;
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of addAbortSignal(controller.signal, answer.body) as AsyncIterable<Buffer>) {
      idle.refresh();
      chunks.push(chunk);
      checkSize(Math.max((size += chunk.length), answer.size ?? 0), settings);
      onProgress(answer.size ? Math.min(size / answer.size, 1) : 0);
    }
    if (size < (answer.size ?? 0)) throw new InputError('its answer is cut short');
    return Buffer.concat(chunks);
  } catch (error) {
    if (controller.signal.aborted) throw controller.signal.reason;
    throw (error as NodeJS.ErrnoException).code === 'ECONNRESET' ? new InputError('its answer is cut short') : error;
  } finally {
    clearTimeout(idle);
    clearTimeout(total);
  }
}

interface Answer {
  readonly body: Readable;
  readonly size?: number;
}

/** A folder that is missing altogether is a server that is down. */
function openFile(url: URL, server: URL): Answer | undefined {
  return existsSync(url) || !existsSync(server) ? { body: createReadStream(url) } : undefined;
}

function bodyOf(response: IncomingMessage): Answer | undefined {
  const { statusCode, headers } = response;
  if (statusCode !== 200) {
    response.destroy();
    if (statusCode === 404) return undefined;
    throw new InputError(`it answers with status ${statusCode}`);
  }
  const isPacked = headers['content-encoding'] === 'gzip';
  const size = Number(headers['x-debuginfod-size'] ?? (isPacked ? undefined : headers['content-length'])) || undefined;
  // A failure reaches whoever reads the last stream.
  return { body: isPacked ? pipeline(response, createGunzip(), () => undefined) : response, size };
}

function checkSize(size: number, { largestSize }: Settings): void {
  if (size > largestSize) throw new InputError(`its file has more than ${largestSize} bytes (DEBUGINFOD_MAXSIZE)`);
  if (size >= SIZE_LIMIT) throw new InputError('its file is too large: the limit is 2 GiB');
}
