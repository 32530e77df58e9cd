// Reads one answer of one server, within the limits of time and size.
import { createReadStream, existsSync } from 'node:fs';
import { addAbortSignal, type Readable } from 'node:stream';
import { systemCause } from '../files/errors.js';
import { InputError } from '../support/errors.js';
import { get } from './http.js';
import type { Settings } from './settings.js';

/** A server must send this much in each `DEBUGINFOD_TIMEOUT`. */
const LEAST_PROGRESS = 100 * 1024;
const LONGEST_TIMER = 2 ** 31 - 1;
const CUT_SHORT = 'its answer is cut short';

/** Yields nothing if the server says that it has no such file. Throws `InputError` for any other failure. */
export async function* download(
  server: URL,
  buildId: string,
  settings: Settings,
  onProgress: (fraction: number) => void,
): AsyncGenerator<Buffer, void> {
  const url = new URL(server);
  url.pathname = `${url.pathname.replace(/\/+$/, '').replace(/\/buildid$/, '')}/buildid/${buildId}/debuginfo`;
  const { progressSeconds, totalSeconds, largestSize } = settings;
  const controller = new AbortController();
  const giveUpAfter = (seconds: number, cause: string): NodeJS.Timeout =>
    setTimeout(() => controller.abort(new InputError(cause)), Math.min(seconds * 1000, LONGEST_TIMER));
  const stalled = giveUpAfter(
    progressSeconds,
    `it sent less than 100 KiB in ${progressSeconds} s (DEBUGINFOD_TIMEOUT)`,
  );
  const total = giveUpAfter(totalSeconds, `it took more than ${totalSeconds} s (DEBUGINFOD_MAXTIME)`);
  try {
    const answer = url.protocol === 'file:' ? openFile(url, server) : await ask(url, settings, controller.signal);
    if (!answer) return;
    let [size, sizeInTime] = [0, 0];
    for await (const chunk of addAbortSignal(controller.signal, answer.body) as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (Math.max(size, answer.size) > largestSize)
        throw new InputError(`its file has more than ${largestSize} bytes (DEBUGINFOD_MAXSIZE)`);
      if (size - sizeInTime >= LEAST_PROGRESS) {
        sizeInTime = size;
        stalled.refresh();
      }
      onProgress(answer.size ? Math.min(size / answer.size, 1) : 0);
      yield chunk;
    }
    if (size === 0 || size < answer.size) throw new InputError(CUT_SHORT);
  } catch (error) {
    throw new InputError(causeOf((controller.signal.aborted ? controller.signal.reason : error) as Error));
  } finally {
    clearTimeout(stalled);
    clearTimeout(total);
    controller.abort();
  }
}

interface Answer {
  readonly body: Readable;
  /** The least that it will have; 0 if the server does not say. */
  readonly size: number;
}

/** A folder that is missing altogether is a server that is down. */
function openFile(url: URL, server: URL): Answer | undefined {
  return existsSync(url) || !existsSync(server) ? { body: createReadStream(url), size: 0 } : undefined;
}

async function ask(url: URL, settings: Settings, signal: AbortSignal): Promise<Answer | undefined> {
  const { status, headers, data: body } = await get(url, settings.headers, signal);
  if (status === 200) return { body, size: Number(headers['x-debuginfod-size'] ?? headers['content-length']) || 0 };
  body.destroy();
  if (status === 404) return undefined;
  throw new InputError(`it answers with status ${status}`);
}

function causeOf(error: NodeJS.ErrnoException): string {
  // A host with several addresses fails once for each.
  const inner: unknown = error instanceof AggregateError ? error.errors[0] : error.cause;
  if (inner instanceof Error) return causeOf(inner);
  if (error.code === 'ECONNRESET') return CUT_SHORT;
  if (error.code === 'ERR_FR_TOO_MANY_REDIRECTS') return 'it redirects without end';
  return (error.syscall && systemCause(error)) || error.message;
}
